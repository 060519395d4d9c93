import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { describe, expect, test, vi } from 'vitest'
import { defineProtocol, text } from '../../../src/index.ts'
import { echo, failureOf, startHost, startServer } from '../../support/hosts.ts'
import { startProxy, startTcpServer } from '../../support/sockets.ts'
import { startPair, WAYS } from './pair.ts'

describe.each(WAYS)('retries after a cut that is not resumed, %s', (way) => {
  async function cutTwice(idempotent, options) {
    const { server, client, address } = await startPair({ way }, {}, { resumeMs: 0 })
    const protocol = defineProtocol({ id: '/test/pay/1.0.0', codec: text(), idempotent })
    const proxy = await startProxy(address)
    let runs = 0
    await server.handle(protocol, () => (++runs > 2 ? 'paid' : new Promise(() => proxy.cut())))
    const outcome = await client.request(proxy.address, protocol, '', options).catch((error) => error)
    return { outcome, runs }
  }
  const lost = { code: 'connection-closed', mayHaveRun: true }

  test('are not made unasked', async () => {
    expect(await cutTwice(true, {})).toMatchObject({ outcome: lost, runs: 1 })
  })

  test('do not repeat a call that may have run', async () => {
    expect(await cutTwice(false, { retries: 5 })).toMatchObject({ outcome: lost, runs: 1 })
  })

  test('repeat an idempotent call, as often as allowed', async () => {
    expect(await cutTwice(true, { retries: 1 })).toMatchObject({ outcome: lost, runs: 2 })
    expect(await cutTwice(true, { retries: 2 })).toEqual({ outcome: 'paid', runs: 3 })
  })
})

test('a failed dial is retried for any protocol', async () => {
  const server = await startServer()
  let attempts = 0
  const proxy = await startProxy(server.addresses[0], () => {
    if (proxy.sockets.length < 3) throw new Error('dropped')
    attempts = proxy.sockets.length
  })
  expect(await (await startHost()).request(proxy.address, echo, Uint8Array.of(1), { retries: 2 })).toEqual(
    Uint8Array.of(1),
  )
  expect(attempts).toBe(3)
})

test('retries end at the deadline', async () => {
  const { address } = await startTcpServer((socket) => socket.destroy())
  const denyDialMultiaddr = vi.fn(() => false)
  const peer = peerIdFromPrivateKey(await generateKeyPair('Ed25519'))
  const request = (await startHost({ connectionGater: { denyDialMultiaddr } })).request(
    `${address}/p2p/${peer}`,
    echo,
    new Uint8Array(),
    {
      retries: 100,
      timeoutMs: 500,
    },
  )
  expect(await failureOf(request)).toMatchObject({ code: 'timeout', mayHaveRun: false })
  expect(denyDialMultiaddr.mock.calls.length).toBeGreaterThan(0)
  expect(denyDialMultiaddr.mock.calls.length).toBeLessThan(7)
})
