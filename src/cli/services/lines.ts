import { describeAudience } from '../../daemon/model/figures.ts'
import type { Declaration, ServiceStatus } from '../../daemon/model/schemas.ts'

/** A handler or tunnel in one line. */
export function describeService({ declaration, source, connections, error }: ServiceStatus): string {
  const allowed = 'allow' in declaration ? declaration.allow?.join(', ') : undefined
  const audience = allowed || describeAudience(declaration)
  const notes = [
    audience !== '-' && `for ${audience}`,
    source === 'config' && 'configured',
    connections && `${connections} open`,
    error && `failed: ${error}`,
  ].filter(Boolean)
  return notes.length > 0 ? `${wayOf(declaration)} (${notes.join(', ')})` : wayOf(declaration)
}

function wayOf(declaration: Declaration): string {
  switch (declaration.kind) {
    case 'serve': {
      const url = declaration.http?.replace(/\/\/[^/]*@/, '//…@')
      return `${declaration.protocol} → ${url ?? declaration.exec?.join(' ')}`
    }
    case 'expose':
      return `${declaration.protocol} → ${declaration.to}`
    case 'forward':
      return `${declaration.listen} → ${declaration.protocol} at ${declaration.target}`
    case 'keep':
      return `${declaration.target}`
  }
}

/** For `printFields`. */
export function serviceFields(all: ServiceStatus[]): Record<string, string[]> {
  const linesOf = (kind: Declaration['kind']): string[] =>
    all.filter(({ declaration }) => declaration.kind === kind).map(describeService)
  return { Serving: linesOf('serve'), Exposing: linesOf('expose'), Forwarding: linesOf('forward') }
}
