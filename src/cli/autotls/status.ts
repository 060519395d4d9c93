import { type AutoTlsStatus, type CertificateStatus, summaryOf } from '../../../autotls/client/status.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { findDaemon } from '../../daemon/api/client.ts'
import { print, printJson } from '../shared/output.ts'
import { inUse, storedCertificates } from './stored.ts'

/** What is shown of a certificate. A daemon of an earlier release gives no `kind`. */
export type Standing = Omit<CertificateStatus, 'kind'>

/** `peerline cert status`. */
export async function status({ home, json }: { home: string; json?: boolean }): Promise<void> {
  const found = (await daemonStatus(home)) ?? (await homeStatus(home))
  printStatus(found, json)
  if (!certificatesIn(found).every(({ valid }) => valid)) process.exitCode = 1
}

async function homeStatus(home: string): Promise<AutoTlsStatus> {
  const stored = inUse(await storedCertificates(home))
  if (stored.length === 0) throw noCertificate(home)
  return summaryOf(stored.map(({ status }) => status))
}

/** A daemon of an earlier release has one certificate, from a broker, and no list. */
export const certificatesIn = (status: AutoTlsStatus): CertificateStatus[] =>
  status.certificates ?? [{ ...status, kind: 'broker' }]

/** Gives `undefined` if no daemon runs, or one without AutoTLS. */
async function daemonStatus(home: string): Promise<AutoTlsStatus | undefined> {
  try {
    return await (await findDaemon(home))?.get<AutoTlsStatus>('/v1/certificate')
  } catch (error) {
    if (error instanceof PeerlineError && error.code === 'invalid-argument') return undefined
    throw error
  }
}

export const noCertificate = (home: string, which = ''): PeerlineError =>
  new PeerlineError(
    'autotls',
    `${home} has no certificate${which}. Get one with "peerline cert obtain" or "peerline daemon --autotls"`,
  )

export function printStatus(status: AutoTlsStatus, json: boolean | undefined): void {
  if (json) return printJson(status)
  print(certificatesIn(status).map(describe).join('\n\n'))
}

export function describeStanding({ valid, expiresAt, overdue }: Standing): string {
  if (!expiresAt) return 'none yet'
  return valid ? `valid until ${expiresAt}${overdue ? '; its renewal is overdue' : ''}` : `expired at ${expiresAt}`
}

function describe(status: Standing): string {
  const { state, message, lastError } = status
  const rows = [
    ['Name', status.name],
    ['CA', status.ca],
    ['Certificate', describeStanding(status)],
    ['Serial', status.serial],
    ['State', message && ['waiting', 'ordering'].includes(state) ? `${state}: ${message}` : state],
    ['Next renewal', status.nextRenewalAt],
    ['Next attempt', status.retryAt],
    ['Last error', lastError && `${lastError.at} ${lastError.message}`],
    ...status.addresses.map((address) => ['Address', address]),
  ]
  return rows
    .flatMap(([label = '', value]) => (value ? `${label.padEnd(13)} ${printable(value, 2000)}` : []))
    .join('\n')
}
