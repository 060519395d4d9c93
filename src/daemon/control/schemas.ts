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
  .describe('A peer id, multiaddr, URL or host:port, or several addresses of one peer')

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
  framing: framing.optional(),
  timeoutMs: z.coerce.number().pipe(positive).optional().describe('Default 10000'),
  maxResponseBytes: z.coerce.number().pipe(positive).optional().describe('Default 10 MiB'),
})

export const Pong = z.object({ peer: peerId, latencyMs: z.number() })

export const PerfOrder = Dial.extend({ uploadBytes: count, downloadBytes: count })

export const PerfReport = z.object({
  peer: peerId,
  uploadBytes: count,
  downloadBytes: count,
  uploadMs: z.number(),
  downloadMs: z.number(),
})

export const Link = z.object({
  peer: peerId,
  address: z.string(),
  direction: z.enum(['inbound', 'outbound']),
  transport: z.enum(['tcp', 'ws', 'wss', 'unix', 'quic', 'relay', 'other']),
  security: z.string(),
  latencyMs: z.number().optional().describe('The latest round trip, if one was measured'),
  openedAt: time,
})

export type Failure = z.infer<typeof Failure>
export type Identity = z.infer<typeof Identity>
export type Dial = z.infer<typeof Dial>
export type Call = z.infer<typeof Call>
export type Pong = z.infer<typeof Pong>
export type PerfOrder = z.infer<typeof PerfOrder>
export type PerfReport = z.infer<typeof PerfReport>
export type Link = z.infer<typeof Link>
