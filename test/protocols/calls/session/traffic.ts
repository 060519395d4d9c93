/** One call of each shape, held in mid-flight, with a check that each message arrived once and in order. */
import { expect } from 'vitest'
import {
  bytes,
  defineDuplexProtocol,
  defineProtocol,
  defineService,
  defineStreamingProtocol,
  defineUploadProtocol,
} from '../../../../src/index.ts'
import { collect } from '../../../support/format-samples.ts'
import { eventually } from '../../../support/hosts.ts'

const patient = { codec: bytes(), timeoutMs: 50_000 }
export const shapes = defineService({
  one: defineProtocol({ id: '/test/one/1', ...patient }),
  down: defineStreamingProtocol({ id: '/test/down/1', ...patient }),
  up: defineUploadProtocol({ id: '/test/up/1', ...patient }),
  both: defineDuplexProtocol({ id: '/test/both/1', ...patient }),
})
const COUNT = 20
const ORDER = Array.from({ length: COUNT }, (_, index) => index)
const numbersOf = (messages) =>
  messages.map((message) => (message.every((byte) => byte === message[0]) ? message[0] : -1))

/** Serves {@link shapes}. Every sender stops halfway until `release` is called. */
export async function serveTraffic(server, messageBytes = 20_000) {
  const gate = Promise.withResolvers()
  const signals = []
  async function* messages() {
    for (const index of ORDER) {
      if (index === COUNT / 2) await gate.promise
      yield new Uint8Array(messageBytes).fill(index)
    }
  }
  const handlers = {
    one: (request) => gate.promise.then(() => request),
    down: messages,
    up: async (parts) => Uint8Array.from(numbersOf(await collect(parts))),
    both: (parts) => parts,
  }
  const note = ({ signal }, next) => signals.push(signal) && next()
  await server.serve(shapes, handlers, { interceptors: [note] })
  /** Gives each call's outcome: `'whole'`, or its error. */
  const start = (client, address) => {
    const remote = client.client(shapes, address)
    const calls = [
      remote.one(Uint8Array.from(ORDER)).then((reply) => [...reply]),
      collect(remote.down(new Uint8Array())).then(numbersOf),
      remote.up(messages()).then((reply) => [...reply]),
      collect(remote.both(messages())).then(numbersOf),
    ]
    const check = (numbers) => expect(numbers).toEqual(ORDER) && 'whole'
    return Promise.all(calls.map((call) => call.then(check, (error) => error)))
  }
  const untilRunning = () => eventually(() => expect(signals).toHaveLength(4))
  return { start, signals, untilRunning, release: gate.resolve }
}

export const WHOLE = Array(4).fill('whole')
export const allFailed = (error) => Array(4).fill(error)
