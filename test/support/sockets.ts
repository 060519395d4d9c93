import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { onTestFinished } from 'vitest'
import { portOf } from './hosts.ts'

/** A TCP server on loopback. With no `onSocket` it accepts and stays silent. */
export async function startTcpServer(onSocket = (socket) => void socket.resume()) {
  const sockets = []
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => {}))
    onSocket(socket)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return { sockets, address: `/ip4/127.0.0.1/tcp/${server.address().port}` }
}

/** Sends `data` and a reset at once, which a reader in Node is told of as a clean end. */
export function cutShort(socket, data) {
  socket.write(data)
  socket.resetAndDestroy()
}

/** An address that refuses connections. */
export async function deadAddress() {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return `/ip4/127.0.0.1/tcp/${port}`
}

/** A bare socket to a multiaddr's port on loopback. */
export async function openSocket(address) {
  const socket = connect(portOf(address), '127.0.0.1').on('error', () => {})
  onTestFinished(() => void socket.destroy())
  await once(socket, 'connect')
  return socket
}

/** Sends a GET with exactly these header lines to a port on loopback, and gives the answer's status. */
export async function statusOfRaw(port, path, headerLines) {
  const socket = await openSocket(multiaddr(`/ip4/127.0.0.1/tcp/${port}`))
  socket.write([`GET ${path} HTTP/1.1`, ...headerLines, '', ''].join('\r\n'))
  return Number(String((await once(socket, 'data'))[0]).split(' ')[1])
}

export const closed = (socket) => new Promise((resolve) => socket.resume().once('close', resolve))

/**
 * Forwards TCP to a node's address, and gives the address to dial in its place. `onChunk` sees each chunk with its
 * direction, `up` or `down`. The chunk is held, and that direction with it, until the returned promise resolves.
 */
export async function startProxy(target, onChunk = () => {}) {
  const upstreams = []
  const forward = async (from, to, direction) => {
    try {
      for await (const chunk of from) {
        await onChunk(direction, chunk)
        if (!to.write(chunk)) await once(to, 'drain')
      }
    } catch {
      to.destroy()
    }
    to.end()
  }
  const { sockets, address } = await startTcpServer((socket) => {
    const upstream = connect({ port: portOf(target), host: '127.0.0.1', noDelay: true }).on('error', () => {})
    upstreams.push(upstream)
    void forward(socket, upstream, 'up')
    void forward(upstream, socket, 'down')
  })
  /** Ends every connection with a clean FIN, as the kernel does for a process that dies. */
  const cut = () => {
    for (const socket of sockets) socket.end()
    for (const socket of upstreams) socket.destroy()
  }
  onTestFinished(cut)
  return { cut, sockets, address: target.toString().replace(/^\/ip4\/127\.0\.0\.1\/tcp\/\d+/, address) }
}
