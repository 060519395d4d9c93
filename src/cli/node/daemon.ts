import { controlSocketPath } from '../../daemon/api/control-socket.ts'
import { type SettingFlags, type Settings, variableWarnings } from '../../daemon/config/load.ts'
import { optionsLoader } from '../../daemon/config/loader.ts'
import { Daemon } from '../../daemon/daemon.ts'
import type { Invite, Invited } from '../../daemon/model/member-schemas.ts'
import type { Declaration } from '../../daemon/model/schemas.ts'
import { invite } from '../../daemon/runtime/members.ts'
import { Journal, type JournalEntry, type Level } from '../../daemon/runtime/watch/journal.ts'
import { Log } from '../../daemon/runtime/watch/log.ts'
import { serviceFields } from '../services/lines.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { ignoreOutputErrors, paint, print, printFields, printJson, type Style } from '../shared/output.ts'

const LEVEL_STYLES: Record<Level, Style> = { debug: 'dim', info: 'green', warn: 'yellow', error: 'red' }

/** Runs a daemon until it is stopped. `extra` is kept up beside what the configuration declares, and is not saved. With `invitation`, it prints a ticket in place of its summary. */
export async function runDaemon(
  flags: SettingFlags & CommonFlags,
  extra?: Declaration,
  invitation?: Invite,
): Promise<void> {
  ignoreOutputErrors()
  muteOpenHostWarnings()
  const journal = new Journal()
  let invited: Invited | undefined
  const starting = Daemon.start(optionsLoader(flags, startLog(journal, flags), extra), journal, async (host) => {
    invited = invitation && (await invite(host, invitation))
  })
  handleSignals(starting)
  const daemon = await starting
  if (flags.json)
    printJson({
      event: 'ready',
      id: daemon.host.id,
      addresses: daemon.host.addresses,
      ...daemon.urls,
      ticket: invited?.ticket,
    })
  else if (invited) (await import('../members/actions.ts')).printTicket(invited)
  else printReady(daemon, flags.home)
  for (const message of variableWarnings()) journal.record('warn', 'config', message)
  await daemon.ended
  await daemon.stop()
}

/** The daemon's log already says when the host is open. Node goes on printing every other process warning. */
function muteOpenHostWarnings(): void {
  const printers = process.listeners('warning')
  process.removeAllListeners('warning').on('warning', (warning) => {
    if (warning.name === 'PeerlineWarning' && warning.message.includes('admits everyone')) return
    for (const printWarning of printers) printWarning(warning)
  })
}

/** Writes the journal to standard error. The function that it returns sets the log's level and format. */
function startLog(journal: Journal, { json }: CommonFlags): (settings: Settings) => void {
  let isText = false
  const log = new Log('info', (entry) => process.stderr.write(`${isText ? asText(entry) : JSON.stringify(entry)}\n`))
  journal.follow(log)
  return ({ logLevel = 'info', logFormat }) => {
    log.level = logLevel
    isText = logFormat ? logFormat === 'text' : process.stderr.isTTY && !json
  }
}

function asText({ time, level, event, message }: JournalEntry): string {
  const clock = paint('dim', `${time.slice(0, 19)}Z`, process.stderr)
  const words = message.startsWith(event) ? message : `${event} ${message}`
  return `${clock} ${paint(LEVEL_STYLES[level], level.padEnd(5), process.stderr)} ${words}`
}

/** A signal that comes during the start takes effect after it. Failures are reported elsewhere, so none is handled here. */
function handleSignals(starting: Promise<Daemon>): void {
  let firstAt: number | undefined
  const stop = (): void => {
    firstAt ??= performance.now()
    // One Ctrl-C under `npm start` arrives twice, from the terminal and from npm. Only a later one means "now".
    if (performance.now() - firstAt > 500) process.exit(1)
    starting.then((daemon) => daemon.stop()).catch(() => {})
  }
  process.on('SIGINT', stop).on('SIGTERM', stop)
  process.on('SIGHUP', () => starting.then((daemon) => daemon.reload()).catch(() => {}))
}

function printReady({ host, declared, urls }: Daemon, home: string): void {
  printFields({
    Id: host.id.toString(),
    Addresses: host.addresses.map(String),
    Control: [controlSocketPath(home), urls.api ?? []].flat(),
    'Status page': urls.metrics,
    ...serviceFields(declared.list('serve', 'expose', 'forward')),
  })
  print(paint('green', 'Ready.'))
}
