import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { bytes, defineStreamingProtocol, json } from '../../../src/index.ts'
import { eventually, failureOf, nextEvent } from '../../support/hosts.ts'
import { SETUPS, startPair } from './pair.ts'

const count = defineStreamingProtocol({ id: '/test/count/1.0.0', codec: json() })
const blocks = defineStreamingProtocol({ id: '/test/blocks/1.0.0', codec: bytes() })
const BLOCK = new Uint8Array(64 * 1024)

async function collect(replies, into = []) {
  for await (const reply of replies) into.push(reply)
  return into
}

describe.each(SETUPS)('streamed replies, $way over $transport', (setup) => {
  test.each([0, 1, 6000])('yields %i messages in order', async (total) => {
    const { server, client, address } = await startPair(setup)
    await server.handle(count, async function* (end) {
      for (let index = 0; index < end; index++) yield index
    })
    const sent = nextEvent(server, 'response:sent')
    expect(await collect(client.stream(address, count, total))).toEqual(
      Array.from({ length: total }, (_, index) => index),
    )
    expect((await sent).protocol).toBe(count.id)
  })

  test('holds the handler back while the caller does not read, and ends it when the caller leaves', async () => {
    const { server, client, address } = await startPair(setup)
    const state = { produced: 0, isCancelled: undefined }
    await server.handle(blocks, async function* (_request, { signal }) {
      try {
        while (++state.produced < 4000) yield BLOCK
      } finally {
        state.isCancelled = signal.aborted
      }
    })
    const replies = client.stream(address, blocks, new Uint8Array())
    await replies.next()
    for (let before = -1; before !== state.produced; await sleep(200)) before = state.produced
    // The pipeline's credit is 1 MiB. A plain stream is held by yamux's window, of at most 16 MiB.
    expect(state.produced).toBeLessThan(setup.way === 'plain' ? 280 : 20)
    for (let index = 0; index < 400; index++) expect((await replies.next()).value).toHaveLength(BLOCK.length)
    await replies.return()
    await eventually(() => expect(state.isCancelled).toBe(true))
    expect([...client.pendingRequests(), ...server.pendingRequests()]).toEqual([])
  })

  test('yields what came before a failure, then throws', async () => {
    const { server, client, address } = await startPair(setup)
    await server.handle(count, async function* () {
      yield* [1, 2]
      throw new Error('broken')
    })
    const seen = []
    expect(await failureOf(collect(client.stream(address, count, null), seen))).toMatchObject({
      code: 'no-response',
      mayHaveRun: true,
    })
    expect(seen).toEqual([1, 2])
  })

  test('applies the deadline to each message, and not to a slow consumer', async () => {
    const { server, client, address } = await startPair(setup)
    await server.handle(count, async function* (_request, { signal }) {
      yield* [1, 2]
      await new Promise((resolve) => signal.addEventListener('abort', resolve))
    })
    await client.connect(address)
    const replies = client.stream(address, count, null, { timeoutMs: 600 })
    expect((await replies.next()).value).toBe(1)
    await sleep(700)
    expect((await replies.next()).value).toBe(2)
    expect((await failureOf(replies.next())).code).toBe('timeout')
  })

  test('gives up on a caller that has stopped reading', async () => {
    const { server, client, address } = await startPair(setup)
    await server.handle(defineStreamingProtocol({ id: blocks.id, codec: bytes(), stallTimeoutMs: 200 }), function* () {
      for (let index = 0; index < 4000; index++) yield BLOCK
    })
    const inbound = nextEvent(server, 'inbound:failure')
    const replies = client.stream(address, blocks, new Uint8Array())
    await replies.next()
    expect((await inbound).error.code).toBe('timeout')
    expect((await failureOf(collect(replies))).code).toMatch(/timeout|no-response/)
  })

  test('stops at once when the signal aborts, and refuses a message over the limit', async () => {
    const { server, client, address } = await startPair(setup)
    await server.handle(blocks, () => [BLOCK, BLOCK, BLOCK].map((block, index) => block.subarray(0, 10 ** index)))
    const small = defineStreamingProtocol({ id: blocks.id, codec: bytes(), maxResponseBytes: 10 })
    const seen = []
    expect((await failureOf(collect(client.stream(address, small, new Uint8Array()), seen))).code).toBe('too-large')
    expect(seen.map(({ length }) => length)).toEqual([1, 10])

    const controller = new AbortController()
    const replies = client.stream(address, blocks, new Uint8Array(), { signal: controller.signal })
    await replies.next()
    controller.abort()
    expect((await failureOf(replies.next())).code).toBe('aborted')
  })
})
