/** The shapes of the control API. They validate what comes in, type what goes out, and make the OpenAPI document. */
import { z } from 'zod'
import { MAX_INT32 } from '../../../core/checks.ts'

const text = (meaning: string) => z.string().describe(meaning)
const count = z.int().min(0)
const positive = z.int().min(1).max(MAX_INT32)
const time = z.iso.datetime()
const peerId = text('A peer id')
const framing = z.enum(['eof', 'varint']).describe('How a message ends on a plain stream. Default eof')
const target = z
  .union([z.string(), z.array(z.string()).min(1)])
  .describe('A name, ticket, peer id, multiaddr, URL or host:port, or several addresses of one peer')

export const Failure = z.object({
  error: z.object({
    code: text('The code of a PeerlineError, or not-found or internal'),
    message: z.string(),
    mayHaveRun: z.boolean().optional().describe("For a request: false only if the peer's handler did not run"),
  }),
})

export const Identity = z.object({
  id: peerId,
  addresses: z.array(z.string()),
  agent: z.string().optional(),
  protocols: z.array(z.string()),
  observedAddress: text('Where the peer sees this node').optional(),
})

export const Dial = z.strictObject({ target, timeoutMs: positive.optional() })

export const Connect = Dial.extend({
  keep: z.boolean().optional().describe('Redial the peer for ever, also after a restart, and even if this dial fails'),
})

export const Call = z.strictObject({
  target,
  protocol: z.string(),
  metadata: z
    .union([z.string(), z.array(z.string())])
    .optional()
    .describe('KEY=VALUE, or a JSON object of strings. It may be repeated'),
  framing: framing.optional(),
  timeoutMs: z.coerce.number().pipe(positive).optional().describe('Default 10000'),
  maxResponseBytes: z.coerce.number().pipe(positive).optional().describe('Default 10 MiB'),
})

export const Traffic = z.object({ sentBytes: count, receivedBytes: count })

export const Pong = z.object({ peer: peerId, latencyMs: z.number() })

export const PerfRequest = Dial.extend({ uploadBytes: count, downloadBytes: count })

export const PerfReport = z.object({
  peer: peerId,
  uploadBytes: count,
  downloadBytes: count,
  uploadMs: z.number(),
  downloadMs: z.number(),
})

export const ConnectionInfo = z.object({
  peer: peerId,
  name: text('If the peer is a member').optional(),
  address: z.string(),
  direction: z.enum(['inbound', 'outbound']),
  transport: z.enum(['tcp', 'ws', 'wss', 'unix', 'quic', 'relay', 'other']),
  security: z.string(),
  latencyMs: z.number().optional().describe('The latest round trip, if one was measured'),
  openedAt: time,
})

export const Path = z.object({
  peer: peerId,
  state: z.enum(['direct', 'relayed', 'waiting']),
  address: text('Of the path, or while waiting of the last one'),
  calls: count.describe("Running calls, with each of a tunnel's connections as one"),
  waitedMs: count.optional(),
})

export const Move = z.object({
  time,
  peer: peerId,
  from: z.string(),
  to: z.string(),
  waitedMs: count.describe('0 where the old path still worked'),
})

const audience = {
  allow: z.array(z.string()).optional().describe('The peers that may use it: ids, names, or "members" for all members'),
  public: z.boolean().optional().describe('Lets every peer use it, in place of allow'),
}
const localAddress = text('A port on 127.0.0.1, host:port, unix:PATH or a multiaddr')
const maxConnections = positive.optional().describe('Default 256')

export const Handler = z.strictObject({
  protocol: z.string(),
  http: text('The URL to which each request is posted').optional(),
  contentType: text('For http. Default application/octet-stream').optional(),
  exec: z.array(z.string()).min(1).optional().describe('The program to run for each request, and its arguments'),
  cwd: text('For exec: the folder to run in. Default the home folder').optional(),
  ...audience,
  framing: framing.optional(),
  timeoutMs: positive.optional().describe('Default 10000'),
  maxRequestBytes: count.optional().describe('Default 1 MiB'),
  maxResponseBytes: count.optional().describe('Default 10 MiB'),
  concurrency: positive.optional().describe('Requests that run at once. Default 64 for http, 8 for exec'),
})

export const Expose = z.strictObject({
  kind: z.literal('expose'),
  protocol: z.string(),
  to: localAddress,
  ...audience,
  maxConnections,
})

export const Forward = z.strictObject({
  kind: z.literal('forward'),
  protocol: z.string(),
  listen: localAddress,
  target,
  maxConnections,
})

const Serve = Handler.extend({ kind: z.literal('serve') })
const Keep = z.strictObject({ kind: z.literal('keep'), target })

export const Tunnel = z.discriminatedUnion('kind', [Expose, Forward])

/** A handler, tunnel or kept peer, from the configuration or from this API. */
export const Declaration = z.discriminatedUnion('kind', [Serve, Expose, Forward, Keep])

export const Named = z.strictObject({ name: text('As it is listed') })

export const ServiceStatus = z.object({
  name: text('The protocol id, or for a forward the address that it listens on'),
  source: z.enum(['config', 'api']),
  declaration: Declaration,
  connections: count.optional().describe('For a tunnel: how many it is carrying'),
  error: text('Why it could not be restored. A reload tries again').optional(),
})

const warnings = z.array(z.string()).optional().describe('What the change has opened or replaced, if anything')

export const Added = ServiceStatus.extend({ warnings })

export const KeptPeer = z.object({ peer: peerId, isConnected: z.boolean(), lastError: z.string().optional() })

export const Peers = z.object({
  connections: z.array(ConnectionInfo),
  kept: z.array(KeptPeer),
  paths: z.array(Path).describe('Where the calls and tunnels with each Peerline peer run'),
  moves: z.array(Move).describe('The last 20 changes of path, the latest first'),
})

export const Certificate = z.object({
  kind: z.enum(['broker', 'ip', 'name']),
  state: z.enum(['stopped', 'starting', 'waiting', 'ordering', 'backing-off', 'ready']),
  waitingFor: z.enum(['address', 'broker', 'port']).optional(),
  message: z.string().optional(),
  name: z.string(),
  ca: z.string(),
  valid: z.boolean(),
  serial: z.string().optional(),
  expiresAt: time.optional(),
  nextRenewalAt: time.optional(),
  overdue: z.enum(['warning', 'error']).optional().describe('Set while a renewal is late, whatever the cause'),
  retryAt: time.optional(),
  lastError: z.object({ message: z.string(), at: time }).optional(),
  addresses: z.array(z.string()),
})

export const AutoTls = Certificate.extend({ certificates: z.array(Certificate) }).describe(
  'Every certificate of AutoTLS. The other fields describe the first valid one, or else the first',
)

export const Renewal = z.strictObject({
  name: text('The one certificate to order. Default all').optional(),
  onlyMissing: z.boolean().optional().describe('Skips the certificates that are valid and not yet due'),
})

export const FileCertificate = z.object({
  path: z.string(),
  names: z.array(z.string()),
  expiresAt: time,
  problem: text('Why clients refuse it: it has expired, or is not yet valid').optional(),
  lastError: text('Why the files that are on disk now cannot replace it').optional(),
})

const outcomes = z.object({ answered: count, failed: count })

const latencyMs = (which: string) => z.number().optional().describe(`The ${which} of answered requests, within 10%`)

export const ProtocolStats = outcomes.extend({
  protocol: text('Its id, or "other" for all beyond the first 64 in a direction'),
  direction: z.enum(['inbound', 'outbound']),
  medianMs: latencyMs('median time'),
  p99Ms: latencyMs('99th percentile'),
})

export const Status = z.object({
  id: peerId,
  version: z.string(),
  pid: count,
  state: z.enum(['starting', 'ready', 'stopping']),
  startedAt: time,
  addresses: z.array(z.string()),
  api: text('The URL of the control API on TCP').optional(),
  metrics: text('The URL of the status page and metrics').optional(),
  peers: count,
  traffic: Traffic,
  requests: z.object({ inbound: outcomes, outbound: outcomes }),
  protocols: z.array(ProtocolStats),
  handlers: z.array(ServiceStatus),
  tunnels: z.array(ServiceStatus),
  members: z.array(z.object({ name: z.string(), id: peerId, isConnected: z.boolean() })),
  kept: z.array(KeptPeer),
  bootstrap: z.array(KeptPeer),
  relays: z.array(KeptPeer.omit({ isConnected: true }).extend({ hasSlot: z.boolean() })),
  dht: z.enum(['off', 'client', 'server']),
  certificate: AutoTls.optional(),
  fileCertificate: FileCertificate.optional().describe('The certificate of tls-cert'),
})

const Override = z.object({ setting: z.string(), by: text('The flag or variable') })

export const Reloaded = z.object({
  needsRestart: z.array(z.string()).describe('Changed options that take effect only after a restart'),
  restartFor: z.array(z.string()).optional().describe('The same, as the keys of the file'),
  overridden: z.array(Override).optional().describe('Settings that changed in the file, to no effect'),
  warnings,
})

export type Failure = z.infer<typeof Failure>
export type Identity = z.infer<typeof Identity>
export type Dial = z.infer<typeof Dial>
export type Call = z.infer<typeof Call>
export type Traffic = z.infer<typeof Traffic>
export type Pong = z.infer<typeof Pong>
export type PerfRequest = z.infer<typeof PerfRequest>
export type PerfReport = z.infer<typeof PerfReport>
export type ConnectionInfo = z.infer<typeof ConnectionInfo>
export type Path = z.infer<typeof Path>
export type Move = z.infer<typeof Move>
export type Peers = z.infer<typeof Peers>
export type Handler = z.infer<typeof Handler>
export type Expose = z.infer<typeof Expose>
export type Forward = z.infer<typeof Forward>
export type Declaration = z.infer<typeof Declaration>
export type ServiceStatus = z.infer<typeof ServiceStatus>
export type KeptPeer = z.infer<typeof KeptPeer>
export type ProtocolStats = z.infer<typeof ProtocolStats>
export type Certificate = z.infer<typeof Certificate>
export type FileCertificate = z.infer<typeof FileCertificate>
export type Status = z.infer<typeof Status>
export type Reloaded = z.infer<typeof Reloaded>
export type Override = z.infer<typeof Override>
export type Added = z.infer<typeof Added>
