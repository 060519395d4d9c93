/** Streamed replies with go-libp2p: varint-framed messages on a plain stream. */
import { beforeAll, describe, expect, test } from 'vitest'
import { defineStreamingProtocol, text } from '../../src/index.ts'
import { startPeerline } from './support/peerline.ts'
import { buildPeer, startPeer } from './support/peers.ts'

const COUNT = '/test/count-varint/1.0.0'
const count = defineStreamingProtocol({ id: COUNT, codec: text(), framing: 'varint', timeoutMs: 120_000 })
const numerals = (length) => Array.from({ length }, (_, index) => `${index}`)

beforeAll(() => buildPeer('go'))

const startBoth = () => Promise.all([startPeerline(), startPeer('go')])

describe.each(['tcp', 'ws'])('over %s', (transport) => {
  test.each([0, 1, 5000])('Peerline reads %i messages from Go', async (length) => {
    const [{ host }, go] = await startBoth()
    const received = []
    for await (const message of host.stream(go[transport], count, `${length}`)) received.push(message)
    expect(received).toEqual(numerals(length))
  })

  test.each([0, 1, 5000])('Go reads %i messages from Peerline', async (length) => {
    const [ours, go] = await startBoth()
    await ours.host.handle(count, async function* (request) {
      yield* numerals(Number(request))
    })
    expect((await go.stream(ours[transport], COUNT, `${length}`)).map(String)).toEqual(numerals(length))
  })
})

test("leaving the loop early stops Go's handler", async () => {
  const [{ host }, go] = await startBoth()
  for await (const message of host.stream(go.tcp, count, '16000000')) if (message === '10') break
  await expect.poll(go.stderr, { timeout: 20_000 }).toMatch(/count-varint.*reset/)
})

test('a Go peer that dies part of the way is an error, not a short list', async () => {
  const [{ host }, go] = await startBoth()
  const read = async () => {
    for await (const message of host.stream(go.tcp, count, '16000000')) if (message === '10') await go.stop()
  }
  await expect(read()).rejects.toMatchObject({ code: 'connection-closed' })
})

test('a handler that fails part of the way is an error in Go, not a short list', async () => {
  const [ours, go] = await startBoth()
  await ours.host.handle(count, async function* () {
    yield '0'
    throw new Error('out of numbers')
  })
  await expect(go.stream(ours.tcp, COUNT, '2')).rejects.toThrow(/reset/)
})
