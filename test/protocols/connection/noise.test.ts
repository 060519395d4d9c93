import { randomBytes } from 'node:crypto'
import { expect, test } from 'vitest'
import { echo, startHost, startServer, startStock } from '../../support/hosts.ts'
import { startProxy } from '../../support/sockets.ts'

test('our framing and the stock one read each other, at the edges of a message', async () => {
  const node = await startStock()
  await node.handle(echo.id, async (stream) => {
    for await (const chunk of stream) stream.send(chunk)
    await stream.close()
  })
  const client = await startHost()
  for (const size of [1, 1150, 1250, 65_400, 65_507, 65_519, 65_520, 500_000]) {
    const body = randomBytes(size)
    expect(body.equals(await client.request(node.getMultiaddrs(), echo, body))).toBe(true)
  }
})

test.each([
  ['a small message', 100, (chunk) => chunk.writeUInt8(chunk.at(-20) ^ 1, chunk.length - 20)],
  ['a large message', 30_000, (chunk) => chunk.writeUInt8(chunk.at(-20) ^ 1, chunk.length - 20)],
  ['a length', 100, (chunk) => chunk.writeUInt16BE(3)],
])('a change to %s ends the connection before any handler sees it', async (_name, size, tamper) => {
  const [server, client] = [await startServer(), await startHost()]
  let isTampering = false
  const proxy = await startProxy(server.addresses[0], (direction, chunk) => {
    if (!isTampering || direction !== 'up' || chunk.length <= 20) return
    isTampering = false
    tamper(chunk)
  })
  await client.request(proxy.address, echo, new Uint8Array())
  const seen = []
  server.on('connection:close', () => seen.push('closed'))
  server.on('response:sent', () => seen.push('answered'))
  isTampering = true
  // The session sends the request again, on a new connection.
  expect(await client.request(server.id, echo, new Uint8Array(size))).toEqual(new Uint8Array(size))
  expect(seen).toEqual(['closed', 'answered'])
})
