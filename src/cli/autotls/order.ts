import { once } from 'node:events'
import { toSettings } from '../../../autotls/options.ts'
import type { AutoTls } from '../../../autotls/service.ts'
import type { AutoTlsStatus } from '../../../autotls/status.ts'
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
  await withPassingHost(hostOptionsFrom(flags), flags.json, async (service) => {
    while (service.status().state === 'starting') await once(service, 'progress')
    return service.status().state === 'ready' ? service.status() : service.renew()
  })
}

/** `peerline cert renew`. */
export async function renew(flags: OrderFlags): Promise<void> {
  const options = hostOptionsFrom(flags)
  // A forgotten --ca must not open an account with the default CA.
  const settings = toSettings(options.autoTls)
  if (!(await storedCertificates(flags.home)).some(({ status }) => matches(status, settings))) {
    throw noCertificate(flags.home, ` from ${settings.ca} under ${settings.domain}`)
  }
  await withPassingHost(options, flags.json, (service) => service.renew())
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
