import { once } from 'node:events'
import { toSettings } from '../../../autotls/client/options.ts'
import { lineOf, type ProgressLine } from '../../../autotls/client/progress.ts'
import type { AutoTls, RenewOptions } from '../../../autotls/client/service.ts'
import type { AutoTlsStatus } from '../../../autotls/client/status.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { type DaemonClient, findDaemon } from '../../daemon/api/client.ts'
import { loadSettings, type SettingFlags, type Settings } from '../../daemon/config/load.ts'
import { autoTlsOptionsFrom, daemonOptions } from '../../daemon/config/options.ts'
import { AUTOTLS, type SettingName } from '../../daemon/config/settings.ts'
import { createHost, type HostOptions } from '../../index.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { certificatesIn, noCertificate, printStatus } from './status.ts'
import { canonicalName, matches, storedCertificates } from './stored.ts'

/** What a temporary node takes from the daemon's settings: where it is found, and none of its services. */
const NAMES = [
  'listen',
  'announce',
  'announceOnly',
  'announceExcept',
  'trustRoot',
  ...Object.keys(AUTOTLS),
] as SettingName[]

type OrderFlags = SettingFlags & CommonFlags & Pick<Settings, keyof typeof AUTOTLS> & { name?: string }

/** `peerline cert obtain`. */
export async function obtain(flags: OrderFlags): Promise<void> {
  const daemon = await findDaemon(flags.home)
  if (daemon) return throughDaemon(daemon, flags, { onlyMissing: true })
  await withTemporaryHost(await hostOptionsFrom(flags), flags.json, async (service) => {
    // The CA is asked first whether a stored certificate should be renewed early.
    while (service.status().certificates.some(({ state }) => state === 'starting')) await once(service, 'progress')
    await service.renew({ onlyMissing: true })
  })
}

/** `peerline cert renew`. */
export async function renew(flags: OrderFlags): Promise<void> {
  const name = flags.name && canonicalName(flags.name)
  const daemon = await findDaemon(flags.home)
  if (daemon) return throughDaemon(daemon, flags, { name })
  const options = await hostOptionsFrom(flags)
  // A forgotten flag must not open an account with the default CA, or register with the default broker.
  const { ca, domain, usesBroker } = toSettings(options.autoTls)
  const wanted = usesBroker ? { ca, domain } : { ca }
  if (!(await storedCertificates(flags.home)).some(({ status }) => matches(status, wanted))) {
    throw noCertificate(flags.home, ` from ${ca}${usesBroker ? ` under ${domain}` : ''}`)
  }
  await withTemporaryHost(options, flags.json, (service) => service.renew({ name }))
}

async function throughDaemon(daemon: DaemonClient, flags: OrderFlags, which: RenewOptions): Promise<void> {
  const { home, json, ca, domain, autotlsIp, autotlsName = [] } = flags
  const status = await daemon.get<AutoTlsStatus>('/v1/certificate')
  const kept = certificatesIn(status)
  const isKept =
    [{ ca, domain }, ...autotlsName.map((name) => ({ name }))].every((choice) =>
      kept.some((certificate) => matches(certificate, choice)),
    ) &&
    (!autotlsIp || kept.some(({ kind }) => kind === 'ip'))
  if (!isKept) {
    const names = kept.map(({ name }) => name).join(', ')
    const message = `the daemon in ${home} keeps ${names} from ${status.ca}. Stop it to order another`
    throw new PeerlineError('invalid-argument', message)
  }
  if (which.onlyMissing && kept.every(({ valid }) => valid)) return printStatus(status, json)
  printProgress({ level: 'info', step: 'order', message: 'the running daemon orders, with its own settings' })
  printStatus(await daemon.post<AutoTlsStatus>('/v1/certificate/renew', which), json)
}

async function hostOptionsFrom(flags: OrderFlags) {
  const { settings } = await loadSettings(flags, NAMES)
  const { home, listen, announce, announceOnly, announceExcept, trustedRoots } = daemonOptions(flags.home, settings, [])
  // Other transports than TCP need options of their own. A port for WSS alone needs a certificate from the start.
  const ports = listen
    ?.map((address) => String(address).replace(/\/(wss|tls(\/sni\/[^/]+)?\/ws)$/, '/ws'))
    .filter((address) => /\/tcp\/(?!.*p2p-circuit)/.test(address))
  const autoTls = autoTlsOptionsFrom(settings)
  return { home, listen: ports, announce, announceOnly, announceExcept, trustedRoots, autoTls }
}

async function withTemporaryHost(
  options: HostOptions,
  json: boolean | undefined,
  work: (service: AutoTls) => Promise<unknown>,
): Promise<void> {
  const host = await createHost(options)
  const service = host.autoTls as AutoTls
  // What it would wait for is this command's error, and is printed as that.
  service.addEventListener('progress', ({ detail }) => {
    const { certificates } = service.status()
    const about = certificates.find(({ kind, name }) => (detail.name ? name === detail.name : kind === 'broker'))
    if (about?.state === 'ordering') printProgress(lineOf(detail))
  })
  await work(service).finally(() => host.close())
  printStatus(service.status(), json)
}

function printProgress({ step, message }: ProgressLine): void {
  process.stderr.write(`autotls ${step.padEnd(8)} ${message}\n`)
}
