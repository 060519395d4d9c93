/** Figures as the command and the status page show them. */
import type { Certificate, Declaration, FileCertificate, Move, Override, Path, Status } from './schemas.ts'

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3))
  return power === 0 ? `${Math.round(bytes)} B` : `${(bytes / 1000 ** power).toFixed(1)} ${'kMGT'[power - 1]}B`
}

export const formatLatency = (ms: number | undefined): string => (ms === undefined ? '-' : `${ms.toFixed(2)} ms`)

export function formatSpan(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000))
  const minutes = Math.floor(seconds / 60)
  const hours = Math.floor(minutes / 60)
  if (minutes === 0) return `${seconds}s`
  if (hours === 0) return `${minutes}m ${seconds % 60}s`
  return hours < 24 ? `${hours}h ${minutes % 60}m` : `${Math.floor(hours / 24)}d ${hours % 24}h`
}

export const formatAge = (isoTime: string): string => formatSpan(Date.now() - Date.parse(isoTime))

export const describeOverride = ({ setting, by }: Override): string =>
  `${setting} has changed in the file, but ${by} overrides it`

export function describeAudience(declaration: Declaration): string {
  if (declaration.kind !== 'serve' && declaration.kind !== 'expose') return '-'
  const count = declaration.allow?.length ?? 0
  return declaration.public ? 'everyone' : `${count} ${count === 1 ? 'peer' : 'peers'}`
}

/** A line for each certificate, and one more for each of its problems. */
export function describeCertificates({ certificate, fileCertificate }: Status): string[] {
  // A daemon of the first release reports a single certificate.
  const automatic = certificate ? (certificate.certificates ?? [certificate]) : []
  const lines = [
    ...(fileCertificate ? describeFileCertificate(fileCertificate) : []),
    ...automatic.flatMap(describeCertificate),
  ]
  return lines.length > 0 ? lines : ['AutoTLS is off']
}

function describeCertificate({ name, valid, expiresAt, overdue, state, message, lastError }: Certificate): string[] {
  const doing = `${state}${message ? `: ${message}` : ''}`
  const lines = []
  if (expiresAt === undefined) lines.push(`None yet for ${name} (${doing})`)
  else lines.push(valid ? describeValidity(name, expiresAt) : `${name} expired at ${expiresAt}`)
  if (overdue) lines.push(`Its renewal is overdue (${doing})`)
  if (lastError) lines.push(`The latest attempt failed: ${lastError.message}`)
  return lines
}

function describeFileCertificate({ path, names, expiresAt, problem, lastError }: FileCertificate): string[] {
  const line = problem ? `Not valid: ${problem}` : describeValidity(names.join(', ') || path, expiresAt)
  return lastError ? [line, `Its files have changed, and cannot be used: ${lastError}`] : [line]
}

const describeValidity = (name: string, expiresAt: string): string =>
  `${name} is valid for ${formatSpan(Date.parse(expiresAt) - Date.now())}, until ${expiresAt}`

export function describePath({ state, address, calls, waitedMs = 0 }: Path): string {
  const way = state === 'waiting' ? `waiting for ${formatSpan(waitedMs)}, last` : state
  return `${way} at ${address}, with ${calls} ${calls === 1 ? 'call or tunnel' : 'calls or tunnels'}`
}

export const formatPause = (ms: number): string => (ms === 0 ? 'none' : ms < 10_000 ? `${ms} ms` : formatSpan(ms))

export const describeMove = ({ peer, from, to, waitedMs }: Omit<Move, 'time'>): string =>
  `${peer} moved from ${from} to ${to} (pause: ${formatPause(waitedMs)})`
