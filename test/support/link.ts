import { connect } from 'node:net'
import { onTestFinished } from 'vitest'
import { portOf } from './hosts.ts'
import { startTcpServer } from './sockets.ts'

/** Options for a host that announces no address, so that a link is the only way to it. */
export const HIDDEN = { announceExcept: ['0.0.0.0/0'] }

export const listenAddressOf = (host) =>
  host.libp2p.components.transportManager.getAddrs()[0].encapsulate(`/p2p/${host.id}`)

/**
 * A TCP link to a node that a test can break. `plan` is asked for each new connection, and may give `up` and `down`:
 * the bytes that pass in that direction before the fault. The `fault` is a reset, unless it is `'freeze'`, or
 * `'half'`, which stops only that direction and tells neither end. Bytes count only while `isCounting` is set.
 */
export async function startLink(target, plan = () => ({})) {
  const pairs = new Set()
  const link = { count: 0, faultCount: 0, plan, isDown: false, isCounting: true }
  const server = await startTcpServer((socket) => {
    if (link.isDown) return void socket.resume()
    const { fault = 'reset', ...left } = link.plan(link.count++) ?? {}
    const upstream = connect({ port: portOf(target), host: '127.0.0.1', noDelay: true }).on('error', () => {})
    const pair = { sockets: [socket, upstream], held: { up: undefined, down: undefined } }
    pairs.add(pair)
    const forward = (from, to, direction) => {
      from.on('data', (chunk) => {
        if (pair.held[direction]) return void pair.held[direction].push(() => to.write(chunk))
        if (!link.isCounting) return void to.write(chunk)
        const count = left[direction] ?? Infinity
        left[direction] = count - chunk.length
        if (chunk.length <= count) return void to.write(chunk)
        link.faultCount++
        hold(pair, fault === 'half' ? [direction] : ['up', 'down'])
        pair.held[direction].push(() => to.write(chunk.subarray(count)))
        to.write(chunk.subarray(0, count), () => fault === 'reset' && reset(pair))
      })
      from.on('close', () => (pair.held[direction] ? pair.held[direction].push(() => to.end()) : to.end()))
    }
    forward(socket, upstream, 'up')
    forward(upstream, socket, 'down')
  })
  const hold = (pair, directions) => {
    for (const direction of directions) pair.held[direction] ??= []
  }
  const reset = (pair) => {
    pairs.delete(pair)
    for (const socket of pair.sockets) socket.destroy()
  }
  link.reset = () => [...pairs].forEach(reset)
  /** The open connections carry nothing more, not even their end. */
  link.freeze = (directions = ['up', 'down']) => {
    for (const pair of pairs) hold(pair, directions)
  }
  /** Delivers all that was held, however late. */
  link.thaw = () => {
    for (const pair of pairs) {
      const steps = [...(pair.held.up ?? []), ...(pair.held.down ?? [])]
      pair.held = { up: undefined, down: undefined }
      for (const step of steps) step()
    }
  }
  onTestFinished(link.reset)
  link.address = target.toString().replace(/^\/ip4\/127\.0\.0\.1\/tcp\/\d+/, server.address)
  return link
}
