/** Handlers and tunnels as people declare them. The keys of their tables in the file are the flags of their commands. */
import type { Declaration } from '../model/schemas.ts'
import type { Shape, Values } from './kinds.ts'

const AUDIENCE = { allow: { kind: 'peer', isList: true }, public: { kind: 'switch' } } as const
const TUNNEL = { protocol: { kind: 'text' }, maxConnections: { kind: 'count' } } as const

export const TABLES = {
  serve: {
    protocol: { kind: 'text' },
    http: { kind: 'text' },
    contentType: { kind: 'text' },
    exec: { kind: 'words' },
    cwd: { kind: 'path' },
    ...AUDIENCE,
    framing: { kind: 'text', choices: ['eof', 'varint'] },
    timeout: { kind: 'time' },
    maxRequest: { kind: 'size' },
    maxResponse: { kind: 'size' },
    concurrency: { kind: 'count' },
  },
  expose: { ...TUNNEL, to: { kind: 'port' }, ...AUDIENCE },
  forward: { ...TUNNEL, listen: { kind: 'port' }, target: { kind: 'text', isList: true } },
} as const satisfies Record<string, Record<string, Shape>>

export type TableName = keyof typeof TABLES
type Read<Name extends TableName> = Values<(typeof TABLES)[Name]>

/** Turns the values of one table into what the daemon takes. A program runs in `folder` unless told otherwise. */
export function toDeclaration(kind: TableName, values: object, folder: string): Declaration {
  const protocol = required('protocol', (values as Read<TableName>).protocol)
  if (kind === 'serve') {
    const { timeout, maxRequest, maxResponse, exec, cwd = exec && folder, ...same } = values as Read<'serve'>
    const limits = { timeoutMs: timeout, maxRequestBytes: maxRequest, maxResponseBytes: maxResponse }
    return { kind, protocol, ...same, exec, cwd, ...limits }
  }
  if (kind === 'expose') {
    const { to, ...same } = values as Read<'expose'>
    return { kind, protocol, ...same, to: `${required('to', to)}` }
  }
  const { listen, target, ...same } = values as Read<'forward'>
  return { kind, protocol, ...same, listen: `${required('listen', listen)}`, target: required('target', target) }
}

function required<Value>(key: string, value: Value | undefined): Value {
  if (value === undefined) throw new Error(`"${key}" is missing`)
  return value
}
