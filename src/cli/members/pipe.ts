import { closeSync, openSync } from 'node:fs'
import { devNull } from 'node:os'
import { Duplex, Writable } from 'node:stream'
import { PeerlineError } from '../../../core/errors.ts'
import { decodeTicket, isTicket } from '../../../protocols/services/joining/ticket.ts'
import { splice } from '../../../protocols/services/tunnel/splice.ts'
import { PipeSocket } from '../../daemon/api/pipe-socket.ts'
import type { SettingFlags } from '../../daemon/config/load.ts'
import { DIALING } from '../../daemon/config/settings.ts'
import { wayTo } from '../calls/with-caller.ts'
import { useTicket } from './home-members.ts'

/** ssh hangs up on its proxy just after closing its input, and the stream may need this long to end by itself. */
const HANG_UP_GRACE_MS = 1000

/** `peerline pipe`. It succeeds only if both ways have ended, and the peer has read all that was sent. */
export async function pipe(given: string, asked: string | undefined, flags: SettingFlags): Promise<void> {
  const protocol = asked ?? (isTicket(given) ? decodeTicket(given).service : undefined)
  if (protocol === undefined)
    throw new PeerlineError('invalid-argument', 'give the protocol that the peer exposes, such as /x/ssh')
  const { daemon, key, target } = await wayTo(flags.home, await useTicket(given, flags))
  const carry = async (stream: Parameters<typeof splice>[0]): Promise<void> => {
    const stopping = new AbortController()
    process.once('SIGHUP', () => setTimeout(() => stopping.abort(), HANG_UP_GRACE_MS).unref())
    for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stopping.abort())
    await splice(stream, standardStreams(), { signal: stopping.signal }).catch((error) => {
      if (!stopping.signal.aborted) throw error
      process.exitCode = 1
    })
  }
  try {
    if (daemon && DIALING.every((name) => flags[name] === undefined)) {
      const query = new URLSearchParams({ target: `${target}`, protocol })
      return await carry(new PipeSocket(await daemon.connect(`/v1/pipe?${query}`)))
    }
    const { withTemporaryNode } = await import('../calls/temporary-node.ts')
    const { Tunnel } = await import('../../../protocols/services/tunnel/tunnel.ts')
    await withTemporaryNode(flags, key, target, async (_, host) => carry(await new Tunnel(host, protocol).open(target)))
  } finally {
    process.stdin.destroy()
  }
}

/** Node never closes standard output by itself, and its reader must see the end while the other way goes on. */
function standardStreams(): Duplex {
  process.stdout.removeAllListeners('error').on('error', () => {})
  const writable = new Writable({
    write: (chunk, _encoding, done) => void process.stdout.write(chunk, done),
    final(done) {
      if (!process.stdout.isTTY && process.platform !== 'win32') {
        closeSync(1)
        openSync(devNull, 'w')
      }
      done()
    },
  })
  return Duplex.from({ readable: process.stdin, writable }).on('error', () => {})
}
