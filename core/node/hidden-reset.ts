/**
 * Node reports a reset as a clean `end` when it arrives behind data that is still unread: after a short read on a
 * socket that has hung up, libuv assumes the end without asking the kernel. A cut transfer would then look whole.
 */
import { readSync } from 'node:fs'
import type { Socket } from 'node:net'
import { IS_NODE } from '../runtime.ts'

const probe = new Uint8Array(1)

/** Makes such a socket fail with `ECONNRESET`, as it does for any other reset. It may be called again for a socket. */
export function revealResets<Given extends Socket>(socket: Given): Given {
  if (IS_NODE) socket.push = pushUnlessReset
  return socket
}

function pushUnlessReset(this: Socket, chunk: unknown, encoding?: BufferEncoding): boolean {
  const error = chunk === null ? failureBehindEnd(this) : undefined
  if (error === undefined) return Object.getPrototypeOf(this).push.call(this, chunk, encoding)
  this.destroy(error)
  return false
}

/** Makes the read that libuv left out. Unlike a write, that also works once this end has sent its FIN. */
function failureBehindEnd(socket: Socket): Error | undefined {
  // Windows gives no descriptor, and does not take the shortcut.
  const { fd = -1 } = (socket as { _handle?: { fd?: number } })._handle ?? {}
  try {
    return fd < 0 || readSync(fd, probe) === 0 ? undefined : new Error('the socket ended before its data did')
  } catch (error) {
    // TLS says that it has ended before the socket beneath does.
    return (error as NodeJS.ErrnoException).code === 'EAGAIN' ? undefined : (error as Error)
  }
}
