import { once } from 'node:events'
import { toSettings } from '../../../autotls/options.ts'
import type { AutoTls } from '../../../autotls/service.ts'
import type { AutoTlsStatus } from '../../../autotls/status.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { type DaemonClient, findDaemon } from '../../daemon/client.ts'
import { createHost, type HostOptions } from '../../index.ts'
import { type AutoTlsFlags, autoTlsOptionsFrom } from './flags.ts'
import { printProgress } from './progress.ts'
import { noCertificate, printStatus } from './status.ts'
import { matches, storedCertificates } from './stored.ts'

const DEFAULT_LISTEN = ['/ip4/0.0.0.0/tcp/4001']

interface OrderFlags extends AutoTlsFlags {
  home: string
  json?: boolean
  listen?: string[]
  announce?: string[]
}

/** `peerline cert obtain`. */
export async function obtain(flags: OrderFlags): Promise<void> {
  const daemon = await findDaemon(flags.home)
  if (daemon) return throughDaemon(daemon, flags, ({ valid }) => !valid)
  await withPassingHost(hostOptionsFrom(flags), flags.json, async (service) => {
    while (service.status().state === 'starting') await once(service, 'progress')
    return service.status().state === 'ready' ? service.status() : service.renew()
  })
}

/** `peerline cert renew`. */
export async function renew(flags: OrderFlags): Promise<void> {
  const daemon = await findDaemon(flags.home)
  if (daemon) return throughDaemon(daemon, flags, () => true)
  const options = hostOptionsFrom(flags)
  // A forgotten --ca must not open an account with the default CA.
  const settings = toSettings(options.autoTls)
  if (!(await storedCertificates(flags.home)).some(({ status }) => matches(status, settings))) {
    throw noCertificate(flags.home, ` from ${settings.ca} under ${settings.domain}`)
  }
  await withPassingHost(options, flags.json, (service) => service.renew())
}

async function throughDaemon(
  daemon: DaemonClient,
  flags: OrderFlags,
  shouldOrder: (status: AutoTlsStatus) => boolean,
): Promise<void> {
  const status = await daemon.get<AutoTlsStatus>('/v1/certificate')
  if (!matches(status, flags)) {
    const message = `the daemon in ${flags.home} keeps ${status.name} from ${status.ca}. Stop it to order another`
    throw new PeerlineError('invalid-argument', message)
  }
  if (!shouldOrder(status)) return printStatus(status, flags.json)
  printProgress({ level: 'info', step: 'order', message: 'the running daemon orders, with its own settings' })
  printStatus(await daemon.post<AutoTlsStatus>('/v1/certificate/renew'), flags.json)
}

function hostOptionsFrom(flags: OrderFlags) {
  const { home, listen = DEFAULT_LISTEN, announce } = flags
  return { home, listen, announce, autoTls: autoTlsOptionsFrom(flags) }
}

async function withPassingHost(
  options: HostOptions,
  json: boolean | undefined,
  work: (service: AutoTls) => Promise<AutoTlsStatus>,
): Promise<void> {
  const host = await createHost(options)
  const service = host.autoTls as AutoTls
  // What it would wait for is this command's error, and is printed as that.
  service.addEventListener('progress', ({ detail }) => {
    if (service.status().state === 'ordering') printProgress({ level: 'info', ...detail })
  })
  await work(service).finally(() => host.close())
  printStatus(service.status(), json)
}
