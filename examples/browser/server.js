import { readFileSync } from 'node:fs'
import { createHost } from 'peerline'
import { greet } from './greet.js'

const [optionsFile] = process.argv.slice(2)
if (!optionsFile) throw new Error('Name a JSON file with the options of createHost; see README.md.')

const host = await createHost(JSON.parse(readFileSync(optionsFile, 'utf8')))
await host.handle(greet, ({ name }) => ({ text: `Hello, ${name}` }))
process.once('SIGINT', () => host.close())

host.autoTls.addEventListener('progress', ({ detail }) => console.error(detail.message))
host.autoTls.addEventListener('failure', ({ detail }) => console.error(detail.message))
const { addresses } = await host.autoTls.ready()
console.log(addresses.join('\n'))
