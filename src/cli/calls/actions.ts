import { setTimeout as sleep } from 'node:timers/promises'
import { wholeNumber } from '../../../core/checks.ts'
import { messageOf, PeerlineError, tooLarge } from '../../../core/errors.ts'
import { readBounded } from '../../../core/node/read-bounded.ts'
import { printable } from '../../../core/printable.ts'
import { findDaemon } from '../../daemon/api/client.ts'
import { MAX_REQUEST_BYTES } from '../../daemon/api/control-socket.ts'
import type { SettingFlags } from '../../daemon/config/load.ts'
import { formatBytes, formatLatency } from '../../daemon/model/figures.ts'
import type { Call, Dial, Identity } from '../../daemon/model/schemas.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { readChunks, write } from '../shared/io.ts'
import { print, printFields, printJson } from '../shared/output.ts'
import { withProgress } from '../shared/progress.ts'
import type { Caller } from './temporary-node.ts'
import { withTransferProgress } from './transfer-progress.ts'
import { withCaller } from './with-caller.ts'

const PERF_BYTES = 100_000_000

interface CallFlags extends CommonFlags, SettingFlags {
  timeout?: number
}

interface RequestFlags extends CallFlags, Pick<Call, 'framing' | 'metadata'> {
  data?: string
  file?: string
  maxResponse?: number
}

export async function request(given: string, protocol: string, flags: RequestFlags): Promise<void> {
  const { framing, metadata } = flags
  const call = { protocol, framing, metadata, timeoutMs: flags.timeout, maxResponseBytes: flags.maxResponse }
  const body = flags.data === undefined ? await readRequest(flags.file) : Buffer.from(flags.data)
  const reply = await withCaller(given, flags, (caller, target) =>
    withTransferProgress({ caller, target, doing: `Calling ${protocol}…`, totalBytes: body.length }, () =>
      caller.request({ target, ...call }, body),
    ),
  )
  // A pipe gets the exact bytes. A terminal gets text with its control characters escaped.
  await write(process.stdout.isTTY ? forTerminal(reply) : reply)
}

function readRequest(file: string | undefined): Promise<Uint8Array> {
  if (file === undefined && process.stdin.isTTY) process.stderr.write('Type the request, and end it with Ctrl-D.\n')
  const tooMuch = (bytes: number): Error => tooLarge('the request', bytes, 'the limit', MAX_REQUEST_BYTES)
  return readBounded(readChunks(file), MAX_REQUEST_BYTES, tooMuch)
}

function forTerminal(reply: Uint8Array): string {
  const text = new TextDecoder().decode(reply).replace(/\r\n/g, '\n')
  return `${text.replace(/\n$/, '').replace(/[^\t\n]+/g, (run) => printable(run, run.length))}\n`
}

interface PingFlags extends CallFlags {
  count: number
  interval?: number
}

export async function ping(given: string, flags: PingFlags): Promise<void> {
  const sent = wholeNumber('--count', flags.count)
  const times = await withCaller(given, flags, (caller, target) => sendPings(caller, target, flags))
  const minMs = times.reduce((least, ms) => Math.min(least, ms))
  const maxMs = times.reduce((most, ms) => Math.max(most, ms))
  const averageMs = times.reduce((sum, ms) => sum + ms) / times.length
  const range = [minMs, averageMs, maxMs].map((ms) => ms.toFixed(2)).join('/')
  if (flags.json) printJson({ event: 'summary', sent, received: times.length, minMs, averageMs, maxMs })
  else print(`${times.length} of ${sent} answered, min/average/max ${range} ms`)
  if (times.length < sent) process.exitCode = 1
}

/** A first ping that fails ends the command. A later one is printed and counted as lost. */
async function sendPings(caller: Caller, target: Dial['target'], flags: PingFlags): Promise<number[]> {
  const times: number[] = []
  for (let number = 1; number <= flags.count; number++) {
    if (number > 1) await sleep(flags.interval ?? 1000)
    try {
      const pong = await withProgress('Waiting for the pong…', caller.ping({ target, timeoutMs: flags.timeout }))
      times.push(pong.latencyMs)
      if (flags.json) printJson({ event: 'pong', ...pong })
      else print(`Pong from ${pong.peer} in ${formatLatency(pong.latencyMs)}`)
    } catch (error) {
      if (number === 1 || !(error instanceof PeerlineError)) throw error
      if (flags.json) printJson({ event: 'lost', code: error.code, message: error.message })
      else print(`Lost: ${printable(messageOf(error))}`)
    }
  }
  return times
}

export async function id(given: string | undefined, flags: CallFlags & { short?: boolean }): Promise<void> {
  const ask = (caller: Caller, target: Dial['target']) => caller.identify({ target, timeoutMs: flags.timeout })
  const identity = await withProgress('Asking…', given ? withCaller(given, flags, ask) : ownIdentity(flags))
  if (flags.short) return print(identity.id)
  if (flags.json) return printJson(identity)
  const { id, agent, addresses, protocols, observedAddress } = identity
  printFields({ Id: id, Agent: agent, Addresses: addresses, Protocols: protocols, 'Sees us at': observedAddress })
}

/** Without a daemon there is only the key. One is made if need be, so that the id can be handed out beforehand. */
async function ownIdentity({ home, short }: { home: string; short?: boolean }): Promise<Identity> {
  const daemon = await findDaemon(home)
  // Whoever may only read the home cannot use its socket, but the key is enough for the id.
  const identity = await daemon?.get<Identity>('/v1/id').catch((error) => (short ? undefined : Promise.reject(error)))
  if (identity) return identity
  const { homeId } = await import('../keys/actions.ts')
  return { id: await homeId(home), addresses: [], protocols: [] }
}

export async function perf(given: string, flags: CallFlags & { upload?: number; download?: number }): Promise<void> {
  const order = {
    uploadBytes: flags.upload ?? PERF_BYTES,
    downloadBytes: flags.download ?? PERF_BYTES,
    timeoutMs: flags.timeout,
  }
  const doing = `${formatBytes(order.uploadBytes)} up, then ${formatBytes(order.downloadBytes)} down:`
  const totalBytes = order.uploadBytes + order.downloadBytes
  const report = await withCaller(given, flags, (caller, target) =>
    withTransferProgress({ caller, target, doing, totalBytes }, () => caller.perf({ target, ...order })),
  )
  if (flags.json) return printJson(report)
  printFields({
    Peer: report.peer,
    Upload: describeRate(report.uploadBytes, report.uploadMs),
    Download: describeRate(report.downloadBytes, report.downloadMs),
  })
}

function describeRate(bytes: number, ms: number): string | undefined {
  if (bytes === 0) return undefined
  return `${formatBytes(bytes)} in ${(ms / 1000).toFixed(2)} s, ${((bytes * 8) / ms / 1000).toFixed(1)} Mbit/s`
}
