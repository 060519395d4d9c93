import type { Registry } from 'prom-client'
import type { Host } from '../../host/create-host.ts'
import type { Reloaded, Status } from '../model/schemas.ts'
import type { CertificateFiles } from './certificate-files.ts'
import type { Declarations } from './declared/declarations.ts'
import type { History } from './watch/history.ts'
import type { Journal } from './watch/journal.ts'
import type { RequestStats } from './watch/request-stats.ts'

/** A daemon as its routes, metrics and status page see it. */
export interface RunningDaemon {
  readonly host: Host
  readonly journal: Journal
  readonly declared: Declarations
  readonly requests: RequestStats
  readonly history: History
  readonly startedAt: string
  readonly urls: Pick<Status, 'api' | 'metrics'>
  readonly state: Status['state']
  readonly metrics: Registry | undefined
  readonly certificateFiles: CertificateFiles | undefined
  reload(): Promise<Reloaded>
  stop(): Promise<void>
}
