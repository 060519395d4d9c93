import { gzipSync } from 'node:zlib'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect, test } from 'vitest'
import { echo, eventually, failureOf, LOOPBACK, startHost, startServer } from '../../support/hosts.ts'
import { deadAddress } from '../../support/sockets.ts'
import { bundle, fromSource, openPage, serveModule, startChromium } from './support.ts'

const WS = `${LOOPBACK}/ws`
const PAGE = `import { bytes, createHost, defineProtocol } from 'peerline'
  export { multiaddr } from '@multiformats/multiaddr'
  const echo = defineProtocol({ id: '${echo.id}', codec: bytes() })
  export async function start(options) {
    try {
      window.host = await createHost(options)
    } catch ({ code, message }) {
      return { code, message }
    }
    await host.handle(echo, (request) => request)
    return { id: String(host.id), addresses: host.addresses.map(String) }
  }
  export const call = (target) => host.request(target, echo, Uint8Array.of(7)).then(String, ({ code }) => code)`

async function setUp() {
  const [url, browser] = await Promise.all([serveModule(PAGE), startChromium()])
  const profile = await browser.newContext()
  return { profile, open: () => openPage(profile, url) }
}

const startIn = (page, options) => page.evaluate((given) => start(given), options)
const callFrom = (page, target) => page.evaluate((to) => call(to), target)

test('home keeps the id over a reload, for one tab at a time, and never overwrites a key', async () => {
  const { open } = await setUp()
  const [page, other] = [await open(), await open()]
  const { id } = await startIn(page, { home: 'ada' })
  await page.reload()
  expect(await startIn(page, { home: 'ada' })).toEqual({ id, addresses: [] })
  expect(await startIn(other, { home: 'ada' })).toMatchObject({ code: 'home-locked' })
  expect((await startIn(other, { home: 'bob' })).id).toSatisfy((bob) => bob.startsWith('12D3') && bob !== id)
  await page.evaluate(() => host.close())
  expect(await startIn(page, { home: 'ada', maxConnections: 0 })).toMatchObject({ code: 'invalid-argument' })
  expect(await startIn(other, { home: 'ada' })).toMatchObject({ id })

  await page.evaluate(async () => {
    const request = indexedDB.open('peerline')
    await new Promise((resolve) => request.addEventListener('success', resolve))
    request.result.transaction('keys', 'readwrite').objectStore('keys').put({ version: 2 }, 'later')
  })
  for (let round = 0; round < 2; round++)
    expect(await startIn(page, { home: 'later' })).toEqual({
      code: 'storage',
      message: expect.stringContaining('version 2'),
    })
})

test('a kept peer is redialed after a restart, and at once when the page is back online', async () => {
  const { open, profile } = await setUp()
  const [privateKey, listen, page] = [await generateKeyPair('Ed25519'), `${await deadAddress()}/ws`, await open()]
  const { id } = await startIn(page, { keep: [`${listen}/p2p/${peerIdFromPrivateKey(privateKey)}`] })
  async function restartUntilDialed(beforeWaiting = async () => {}) {
    const server = await startServer({ privateKey, listen: [listen] })
    await beforeWaiting()
    await eventually(() => expect(server.isConnected(id)).toBe(true))
    return server
  }
  await (await restartUntilDialed()).close()
  const second = await restartUntilDialed()
  expect(await second.request(id, echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1))

  // From here on no backoff runs out, so only the event can cause a dial.
  await page.evaluate(() => {
    const { setTimeout } = window
    window.setTimeout = (task, delayMs) => setTimeout(task, delayMs < 200 ? delayMs : 1e9)
  })
  await second.close()
  await eventually(async () => expect(await page.evaluate(() => host.peers.length)).toBe(0))
  await profile.setOffline(true)
  await restartUntilDialed(() => profile.setOffline(false))
})

test('a page with a relay slot is called by pages and nodes that allow lets in, also after the relay restarts', async () => {
  const { open } = await setUp()
  const relayOptions = {
    privateKey: await generateKeyPair('Ed25519'),
    listen: [`${await deadAddress()}/ws`],
    relayServer: true,
  }
  const relay = await startServer(relayOptions)
  const named = relay.addresses.map(String)
  const [node, stranger] = [await startServer({ relay: named, listen: [] }), await startHost({ relay: [] })]
  const [page, friend] = [await open(), await open()]
  const caller = await startIn(friend, {})
  const { id, addresses } = await startIn(page, { relay: named, allow: [`${relay.id}`, `${node.id}`, caller.id] })
  expect([caller.addresses, addresses]).toEqual([[], [`${named[0]}/p2p-circuit/p2p/${id}`]])

  expect(await callFrom(friend, addresses)).toBe('7')
  expect(await callFrom(friend, node.addresses.map(String))).toBe('7')
  expect(await node.request(addresses, echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1))
  await failureOf(stranger.request(addresses, echo, Uint8Array.of(1)))
  await page.evaluate((deny) => host.setAccess({ deny }), [`${node.id}`])
  await failureOf(node.request(addresses, echo, Uint8Array.of(1)))

  await relay.close()
  await eventually(async () => expect(await page.evaluate(() => host.addresses.length)).toBe(0))
  await startServer(relayOptions)
  await eventually(async () => expect(await page.evaluate(() => host.reachability().relays[0].hasSlot)).toBe(true))
  expect(await callFrom(friend, addresses)).toBe('7')
})

test('a page is refused or warned for an unknown option, and loads optional parts only when it uses them', async () => {
  const [page, server] = [await (await setUp()).open(), await startServer({ listen: [WS] })]
  const [warnings, scripts] = [[], []]
  page.on('console', (message) => warnings.push(message.text()))
  page.on('request', (request) => scripts.push(new URL(request.url()).pathname.replace(/-\w+\.js$/, '')))
  expect(await startIn(page, { allowList: [] })).toMatchObject({ message: expect.stringContaining('"allow"') })
  await startIn(page, { relays: [] })
  expect(await callFrom(page, server.addresses.map(String))).toBe('7')
  expect([warnings, scripts]).toEqual([[expect.stringMatching(/no option "relays".*"relay"/)], ['/serving']])
  await startIn(page, { relay: [], home: 'ada' })
  const parts = scripts.filter((path) => path !== '/chunk')
  // A home may hold members.
  expect(parts.sort()).toEqual(['/home', '/members', '/relay', '/serving'])
})

test('a page that only calls loads nothing more, and serves in order once it is asked to', async () => {
  const source = `import { bytes, createHost, defineProtocol } from 'peerline'
    export const echo = defineProtocol({ id: '${echo.id}', codec: bytes() })
    export const start = async () => String((window.host = await createHost()).id)
    export const call = (target) => host.request(target, echo, Uint8Array.of(7)).then(String, ({ code }) => code)`
  const [url, browser] = await Promise.all([serveModule(source), startChromium()])
  const [page, server] = [await openPage(browser, url), await startServer({ listen: [WS] })]
  const scripts = []
  page.on('request', (request) => scripts.push(new URL(request.url()).pathname.replace(/-\w+\.js$/, '')))
  const id = await startIn(page, {})
  expect([await callFrom(page, server.addresses.map(String)), scripts]).toEqual(['7', []])
  expect(await failureOf(server.request(id, echo, Uint8Array.of(1)))).toMatchObject({ code: 'unsupported-protocol' })
  expect(scripts).toEqual(['/serving'])

  await startIn(page, {})
  const withoutWaiting = `host.handle(echo, () => Uint8Array.of(1)); host.unhandle(echo)
    host.handle(echo, () => Uint8Array.of(2)); call(host.id)`
  expect(await page.evaluate(withoutWaiting)).toBe('2')

  const offline = await openPage(browser, url)
  await startIn(offline, {})
  await offline.route('**/serving-*', (route) => route.abort())
  expect(await offline.evaluate('host.handle(echo, (request) => request).catch(({ code }) => code)')).toBe(
    'listen-failed',
  )
  expect(await callFrom(offline, server.addresses.map(String))).toBe('7')
})

test("a page's libp2p node has a whole peer store, and loads a DNS client to dial a dnsaddr", async () => {
  const [page, server] = [await (await setUp()).open(), await startServer({ listen: [WS] })]
  const Answer = [{ name: '_dnsaddr.shop.test', type: 16, TTL: 60, data: `dnsaddr=${server.addresses[0]}` }]
  const json = { Status: 0, Question: [], Answer }
  // The page's own fetch is replaced, so no resolver is asked.
  await page.evaluate((answer) => {
    window.fetch = async () => Response.json(answer)
  }, json)
  await startIn(page, {})
  const dialed = await page.evaluate(async () => {
    const { remotePeer } = await host.libp2p.dial(multiaddr('/dnsaddr/shop.test'))
    return String((await host.libp2p.peerStore.getInfo(remotePeer)).id)
  })
  expect(dialed).toBe(String(server.id))
})

test('hosts of one page meet at a memory address', async () => {
  const page = await (await setUp()).open()
  const { id, addresses } = await startIn(page, { listen: ['/memory/shop'] })
  expect(addresses).toEqual([`/memory/shop/p2p/${id}`])
  const taken = await startIn(page, { listen: ['/memory/shop'] })
  expect(taken).toMatchObject({ code: 'listen-failed', message: expect.stringContaining('another host') })
  expect(await startIn(page, { listen: [WS] })).toMatchObject({ code: 'invalid-argument' })
  expect((await startIn(page, {})).id).not.toBe(id)
  expect([await callFrom(page, addresses), await callFrom(page, '/memory/nobody')]).toEqual(['7', 'dial-failed'])
})

test('the smallest page stays within its size', async () => {
  const source = `import { createHost, defineProtocol, json } from 'peerline'
    await (await createHost()).request(location.hash, defineProtocol({ id: '/a/1', codec: json() }), 1)`
  const { metafile, outputFiles } = await bundle(fromSource(source), { outdir: 'page', write: false, metafile: true })
  const loaded = new Set(['page/stdin.js'])
  for (const name of loaded)
    for (const { path, kind } of metafile.outputs[name].imports) if (kind === 'import-statement') loaded.add(path)
  const gzipped = (files) => files.reduce((sum, { contents }) => sum + gzipSync(contents).length, 0)
  const firstBytes = gzipped(outputFiles.filter(({ path }) => [...loaded].some((name) => path.endsWith(name))))
  console.log(
    `The smallest page loads ${firstBytes} bytes after gzip, and ${gzipped(outputFiles)} with every optional part`,
  )
  const inputs = [...loaded].flatMap((name) => Object.keys(metafile.outputs[name].inputs))
  expect(
    inputs.filter((path) =>
      /circuit-relay|webrtc\.js|browser\/home|switchboard|inbound-call|cborg|bufbuild|\/zod\//.test(path),
    ),
  ).toEqual([])
  expect(firstBytes).toBeLessThan(190_000)
})
