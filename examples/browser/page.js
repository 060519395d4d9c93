import { createHost } from 'peerline'
import { greet } from './greet.js'

const form = document.querySelector('form')
const { address, person, send, reply } = form.elements
const host = await createHost()

form.addEventListener('submit', async (event) => {
  event.preventDefault()
  reply.value = ''
  send.disabled = true
  try {
    const { text } = await host.request(address.value.trim(), greet, { name: person.value })
    reply.value = text
  } catch (error) {
    reply.value = `${error.code}: ${error.message}`
  } finally {
    send.disabled = false
  }
})
send.disabled = false
