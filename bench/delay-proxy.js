import { connect, createServer } from 'node:net'
import { LOOPBACK, listen, portOf } from './loopback.js'

/** Stands before a loopback `address` and adds `roundTripMs`, half in each direction. Gives the address to dial. */
export async function delayProxy(stage, address, roundTripMs, onConnection = () => {}) {
  const forward = (from, to) => {
    from.on('data', (chunk) => setTimeout(() => to.write(chunk), roundTripMs / 2))
    from.on('close', () => to.destroy())
    from.on('error', () => to.destroy())
    stage.defer(() => from.destroy())
  }
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: LOOPBACK, port: portOf(address), noDelay: true })
    onConnection(near)
    forward(near, far)
    forward(far, near)
  })
  stage.defer(() => server.close())
  return address.replace(/^.*?\/tcp\/\d+/, await listen(server))
}
