import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect, test } from 'vitest'
import {
  bytes,
  defineProtocol,
  defineService,
  defineStreamingProtocol,
  defineUploadProtocol,
} from '../../../src/index.ts'
import { collect } from '../../support/format-samples.ts'
import { eventually, failureOf, startHost } from '../../support/hosts.ts'
import { deadAddress } from '../../support/sockets.ts'
import { holdingHandler, startPair, WAYS } from './pair.ts'

const service = defineService({
  pay: defineProtocol({ id: '/test/pay/1', codec: bytes() }),
  list: defineStreamingProtocol({ id: '/test/list/1', codec: bytes(), idleTimeoutMs: 5000 }),
  store: defineUploadProtocol({ id: '/test/store/1', codec: bytes() }),
})
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

test.each(WAYS)('three servers restart in turn, and sixteen %s callers lose no call', async (way) => {
  const runs = []
  const start = async (place) => {
    const host = await startHost({ privateKey: place.privateKey, listen: [place.address] })
    const pay = async (request) => {
      runs.push(Buffer.from(request).readUInt32BE())
      place.servedCount++
      return new Uint8Array(1)
    }
    async function* list(request) {
      yield await pay(request)
    }
    await host.serve(service, { pay, list, store: async (parts) => pay((await collect(parts))[0]) })
    return Object.assign(place, { host, servedCount: 0 })
  }
  const places = []
  while (places.length < 3) {
    places.push(await start({ privateKey: await generateKeyPair('Ed25519'), address: await deadAddress() }))
  }
  const peers = places.map(({ host }) => host.addresses)
  const client = await startHost({ pipeline: way === 'pipelined' })
  const remote = client.client(service, { peers })
  const shapes = [remote.pay, remote.pay, (body) => collect(remote.list(body)), (body) => remote.store([body])]
  const failures = []
  let [sentCount, isOver] = [0, false]
  const work = async (index) => {
    while (!isOver && sentCount < 1_000_000) {
      // Every fourth caller's request is too large for a short stream.
      const body = Buffer.alloc(index % 4 === 1 ? 70_000 : 4)
      body.writeUInt32BE(sentCount++)
      await shapes[index % 4](body).catch((error) => failures.push(`${index % 4} ${error.code}: ${error.message}`))
    }
  }
  const callers = Promise.all(times(16, work))
  for (const place of places) {
    await eventually(() => expect(place.servedCount).toBeGreaterThan(50))
    await place.host.close()
    await start(place)
  }
  await eventually(() => expect(places[0].servedCount).toBeGreaterThan(0))
  isOver = true
  await callers
  expect(failures).toEqual([])
  expect([runs.length, new Set(runs).size]).toEqual([sentCount, sentCount])
})

test('a draining host tells a plain caller that a call of any shape has not run', async () => {
  const { server, client, address } = await startPair({ way: 'plain' })
  const { calls, handler } = holdingHandler()
  await server.serve(service, { pay: handler, list: handler, store: handler })
  const remote = client.client(service, address)
  const running = remote.pay(new Uint8Array(1))
  await eventually(() => expect(calls).toHaveLength(1))
  const closing = server.close()
  const [small, large] = [new Uint8Array(1), new Uint8Array(500_000)]
  for (const call of [
    () => remote.pay(small),
    () => remote.pay(large),
    () => collect(remote.list(small)),
    () => remote.store([small]),
  ]) {
    expect(await failureOf(call())).toMatchObject({
      code: 'connection-closed',
      mayHaveRun: false,
      data: { errorName: 'CLOSING_NOT_TAKEN' },
    })
  }
  calls[0].answer(small)
  await Promise.all([running, closing])
  expect(calls).toHaveLength(1)
})

test('a plain call that a closing host cuts off may have run', async () => {
  const { server, client, address } = await startPair({ way: 'plain' }, { closeTimeoutMs: 0 })
  const { calls, handler } = holdingHandler()
  await server.handle(service.pay, handler)
  const failures = [1, 500_000].map((size) => failureOf(client.request(address, service.pay, new Uint8Array(size))))
  await eventually(() => expect(calls).toHaveLength(2))
  await server.close()
  for (const failure of failures) expect(await failure).toMatchObject({ code: 'no-response', mayHaveRun: true })
})
