import { beforeAll, expect, test } from 'vitest'
import { cliPath, scratchFolder, start } from '../../support/process.ts'
import { runTool } from '../support/toolchain.ts'
import { buildGoNode, Internet, inTime, QUIC, TCP } from './network.ts'

beforeAll(buildGoNode)

// The package's dialing sockets bind to every interface, so even these tests run in namespaces.
async function startPair(kind, options = {}) {
  const internet = await Internet.start()
  const other = await (await internet.host())[kind]({ listen: [QUIC, TCP] })
  const host = await (await internet.host()).peerline({ listen: [QUIC], ...options })
  return { internet, host, other }
}

test.each(['Ed25519', 'secp256k1', 'RSA'])('calls go to and from Go over QUIC, with an %s key', async (keyType) => {
  const { internet, host, other } = await startPair('go', { keyType })
  for (const bytes of [1, 1_000_000]) expect(await host.ask('call', other.quic, { bytes })).toBe(other.quic)
  const caller = await (await internet.host()).go({ listen: [QUIC] })
  for (const bytes of [1, 5_000_000]) expect(host.quic).toContain(await caller.ask('call', host.quic, { bytes }))
})

test('a reply that Go breaks off is an error, and not a short reply', async () => {
  const { host, other } = await startPair('go')
  await expect(host.ask('failing', other.quic, { protocol: '/test/reset/1.0.0' })).rejects.toThrow(/^no-response/)
})

test("Go's error code on a reset is in the error", async () => {
  const { host, other } = await startPair('go')
  const call = host.ask('failing', other.quic, { protocol: '/test/rate-limited/1.0.0' })
  await expect(call).rejects.toThrow(/^throttled.*0x1003 \(RATE_LIMITED\)/)
})

test.each([true, false])('calls between Peerline hosts go over QUIC (pipeline: %s)', async (pipeline) => {
  const { host, other } = await startPair('peerline', { pipeline })
  expect(await host.ask('call', other.quic, { bytes: 9_000_000 })).toBe(other.quic)
  await expect(host.ask('failing', other.quic)).rejects.toThrow(/^no-response/)
  await expect(host.ask('failing', other.quic, { protocol: '/test/none/1.0.0' })).rejects.toThrow(
    /^unsupported-protocol/,
  )
  for (let count = 0; count < 300; count++) await host.ask('call', other.quic)
  expect(await other.close()).toMatchObject({ code: 0, stderr: '' })
  await inTime(async () => expect(await host.ask('isConnected', other.id)).toBe(false))
})

test('the dialer tries TCP first, and QUIC when TCP stays silent', async () => {
  const internet = await Internet.start()
  const machine = await internet.host()
  const go = await machine.go({ listen: [QUIC, TCP] })
  const call = async () => (await (await internet.host()).peerline({ quic: true })).ask('call', [go.quic, go.address])
  expect(await call()).toBe(go.address)
  await machine.exec('nft', 'table inet wall { chain in { type filter hook input priority 0; tcp dport 4001 drop; }; }')
  expect(await call()).toBe(go.quic)
})

test('another peer than the one asked for is named', async () => {
  const { internet, host, other } = await startPair('go')
  const { id } = await (await internet.host()).peerline({})
  await expect(host.ask('call', other.quic.replace(other.id, id))).rejects.toThrow(/^wrong-peer/)
})

test.each([true, false])('a reply that is due at close still arrives whole (pipeline: %s)', async (pipeline) => {
  const { host, other } = await startPair('peerline', { pipeline })
  const reply = host.ask('slow', other.quic, { seconds: 2, megabytes: 8 })
  await inTime(async () => expect(await other.ask('pendingCount')).toBe(1))
  expect(await Promise.all([reply, other.close()])).toMatchObject([8_000_001, { code: 0 }])
})

test('a call to a peer that dies fails, and is not an empty reply', async () => {
  const { host, other } = await startPair('peerline', { pipeline: false })
  const failure = expect(host.ask('slow', other.quic, { seconds: 50 })).rejects.toThrow(/^connection-closed/)
  await inTime(async () => expect(await other.ask('pendingCount')).toBe(1))
  await Promise.all([other.kill(), failure])
})

test('a temporary node dials QUIC unasked, and a daemon with --quic', async () => {
  const machine = await (await Internet.start()).host()
  const command = (home, ...args) => machine.within(process.execPath, cliPath, ...args, '--home', home)
  const cli = async (home, ...args) => (await runTool('ip', command(home, ...args))).stdout
  const daemon = async (home, ...flags) =>
    JSON.parse(await start('ip', command(home, 'daemon', '--json', ...flags)).nextLine())
  const { addresses } = await daemon(scratchFolder(), '--listen', '/ip4/127.0.0.1/udp/0/quic-v1')
  const [passing, running] = [scratchFolder(), scratchFolder()]
  await daemon(running, '--quic', '--listen', '/ip4/127.0.0.1/tcp/0')
  for (const home of [passing, running]) {
    expect(await cli(home, 'request', addresses[0], '/peerline/echo/1.0.0', '--data', 'hi')).toBe('hi')
  }
  expect(JSON.parse(await cli(running, 'peers', '--json')).connections).toMatchObject([
    { transport: 'quic', security: 'tls' },
  ])
})
