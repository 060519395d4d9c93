import type { IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'
import { PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import type { ByteStream } from '../../../protocols/services/tunnel/byte-stream.ts'
import { Tunnel } from '../../../protocols/services/tunnel/tunnel.ts'
import type { RunningDaemon } from '../runtime/running-daemon.ts'
import { PipeSocket } from './pipe-socket.ts'

/** Serves `peerline pipe`, which asks the control socket for `CONNECT /v1/pipe?target=…&protocol=…`. It never rejects. */
export async function servePipe(
  { host, options }: RunningDaemon,
  request: IncomingMessage,
  socket: Duplex,
): Promise<void> {
  const local = new PipeSocket(socket)
  const gone = new AbortController()
  let remote: ByteStream | undefined
  socket.write('HTTP/1.1 200 OK\r\n\r\n')
  socket.once('close', () => gone.abort())
  try {
    const query = new URL(request.url ?? '', 'http://daemon').searchParams
    const tunnel = new Tunnel(host, query.get('protocol') ?? '', options.tunnelResumeMs)
    remote = await tunnel.open(query.get('target') ?? '', gone.signal)
    const receiving = copy(remote, local).then(() => remote?.untilClosed())
    // After the end of its way the command sends nothing, so the next read shows only whether it has gone.
    const sending = copy(local, remote).then(() => local.read())
    await Promise.race([
      receiving,
      sending.then(() => Promise.reject(new PeerlineError('aborted', 'a frame too many'))),
    ])
    local.finish()
  } catch (thrown) {
    const error = toPeerlineError(thrown, 'connection-closed', 'the tunnel broke')
    remote?.abort(error)
    local.finish(error)
  }
}

async function copy(from: Pick<ByteStream, 'read'>, to: Pick<ByteStream, 'write' | 'end'>): Promise<void> {
  for (let chunk = await from.read(); chunk !== undefined; chunk = await from.read()) await to.write(chunk)
  await to.end()
}
