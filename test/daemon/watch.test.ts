import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test, vi } from 'vitest'
import * as schemas from '../../src/daemon/model/schemas.ts'
import { Journal } from '../../src/daemon/runtime/watch/journal.ts'
import { Log } from '../../src/daemon/runtime/watch/log.ts'
import { RequestStats } from '../../src/daemon/runtime/watch/request-stats.ts'
import { cliWorld } from '../autotls/support/cli-world.ts'
import { eventually, failureOf, startHost, startServer } from '../support/hosts.ts'
import { closed, openSocket } from '../support/sockets.ts'
import { ask, ECHO, embedDaemon, httpTo, SOME_PEER, samplesOf } from './support.ts'

test('metrics count requests, failures, connections and bytes', async () => {
  const [daemon, client] = await Promise.all([embedDaemon({ metrics: '0' }), startHost()])
  await daemon.control('POST', '/v1/handlers', { protocol: '/closed/1', exec: ['cat'], allow: [SOME_PEER] })
  for (let count = 0; count < 3; count++) await ask(client, daemon.address, ECHO, 'x'.repeat(100_000))
  await failureOf(ask(client, daemon.address, '/closed/1'))
  await samplesOf(daemon)
  const samples = await samplesOf(daemon)
  expect(samples).toMatchObject({
    [`peerline_requests_total{direction="inbound",protocol="${ECHO}"}`]: 3,
    [`peerline_request_duration_seconds_count{direction="inbound",protocol="${ECHO}"}`]: 3,
    'peerline_request_failures_total{direction="inbound",protocol="/closed/1",code="refused"}': 1,
    'peerline_connections{direction="inbound",transport="tcp"}': 1,
    peerline_peers: 1,
  })
  for (const way of ['sent', 'received'])
    expect(Math.floor(samples[`peerline_bytes_total{direction="${way}"}`] / 100_000)).toBe(3)
  expect(Object.keys(samples).join()).not.toContain(`${client.id}`)
  expect((await daemon.json('status')).requests.inbound).toEqual({ answered: 3, failed: 1 })
})

test('labels stay bounded however many protocols are asked for', async () => {
  const [daemon, peer] = await Promise.all([embedDaemon({ metrics: '0' }), startServer()])
  for (let count = 0; count < 70; count++)
    await daemon.control('POST', `/v1/request?target=${peer.addresses[0]}&protocol=/p/${count}`)
  const samples = await samplesOf(daemon)
  expect(Object.keys(samples).filter((name) => name.startsWith('peerline_requests_total'))).toHaveLength(65)
  expect(samples['peerline_requests_total{direction="outbound",protocol="other"}']).toBe(6)
})

test('the metrics port has no control API, and answers to no foreign name', async () => {
  const { ready } = await embedDaemon({ metrics: '0' })
  expect((await httpTo(ready.metrics, '/v1/stop', { method: 'POST' })).status).toBe(404)
  expect((await httpTo(ready.metrics, '/v1/status')).status).toBe(404)
  const statusAs = async (host) => (await httpTo(ready.metrics, '/', { headers: { host } })).status
  expect(await Promise.all(['page.test:80', 'localhost:80', '[::1]:80'].map(statusAs))).toEqual([403, 200, 200])
})

test('the status page escapes text, and shows no command', async () => {
  const daemon = await embedDaemon({ metrics: '0' })
  await daemon.control('POST', '/v1/handlers', { protocol: '/<b>/1', exec: ['echo', 'hunter2'], public: true })
  const { body, headers } = await httpTo(daemon.ready.metrics, '/')
  expect(body).toContain('/&#60;b&#62;/1')
  expect(body).not.toContain('hunter2')
  expect(headers['content-security-policy']).toContain("default-src 'none'")
})

test('the status page lists protocols, groups connections by peer, and plots the last ten minutes', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] })
  onTestFinished(() => void vi.useRealTimers())
  const [daemon, client] = await Promise.all([embedDaemon({ metrics: '0' }), startHost()])
  await daemon.control('POST', '/v1/handlers', { protocol: '/closed/1', exec: ['cat'], allow: [SOME_PEER] })
  for (let count = 0; count < 9; count++) await ask(client, daemon.address, ECHO)
  await failureOf(ask(client, daemon.address, '/closed/1'))
  await client.libp2p.dial(multiaddr(daemon.address), { force: true })
  await eventually(async () => expect((await daemon.json('peers')).connections).toHaveLength(2))
  const pageText = async () => (await httpTo(daemon.ready.metrics, '/')).body.replace(/(<[^>]*>|\s)+/g, ' ')
  vi.advanceTimersByTime(5000)
  const text = await pageText()
  expect(text).toContain('Calls all 2/s failed 0.2/s 2/s')
  expect(text).toMatch(new RegExp(`${ECHO} inbound 9 0 [\\d.]+ ms [\\d.]+ ms /closed/1 inbound 1 1 - -`))
  expect(text.split('Paths')[0].split(`${client.id}`)).toHaveLength(2)
  expect(text.match(/inbound tcp, tls/g)).toHaveLength(2)
  // The top of the scale shows the burst for as long as the plot does.
  vi.advanceTimersByTime(595_000)
  expect(await pageText()).toContain('Calls all 0/s failed 0/s 2/s')
  vi.advanceTimersByTime(5000)
  expect(await pageText()).toContain('Calls all 0/s failed 0/s 1/s')
})

test('the percentiles of latency are within a tenth', () => {
  const stats = new RequestStats()
  for (let ms = 1; ms <= 1000; ms++) stats.record('inbound', '/a/1', ms, false)
  for (const ms of [0, Number.MAX_VALUE]) stats.record('inbound', '/a/1', ms, false)
  const [{ medianMs, p99Ms }] = stats.list()
  expect(Math.max(Math.abs(medianMs / 500 - 1), Math.abs(p99Ms / 990 - 1))).toBeLessThan(0.1)
})

test('strangers leave nothing in the log', async () => {
  const [daemon, stranger] = await Promise.all([embedDaemon({ metrics: '0' }), startHost({ pipeline: false })])
  await daemon.control('POST', '/v1/handlers', { protocol: '/closed/1', exec: ['cat'], allow: [SOME_PEER] })
  const connection = await stranger.connect(daemon.address)
  for (const junk of ['GET / HTTP/1.1\r\n\r\n', '\x16\x03\x01junk', '\x03abc'])
    await closed((await openSocket(connection.remoteAddr)).end(junk))
  for (const id of ['/closed/1', '/none/1']) await failureOf(ask(stranger, daemon.address, id))
  const cut = await connection.newStream(ECHO)
  cut.send(Uint8Array.of(1))
  await eventually(async () =>
    expect((await samplesOf(daemon))['peerline_requests_pending{direction="inbound"}']).toBe(1),
  )
  cut.abort(new Error('gone'))
  const large = await connection.newStream(ECHO)
  large.send(new Uint8Array(2_000_000))
  await eventually(async () => expect((await daemon.control('GET', '/v1/status')).body.requests.inbound.failed).toBe(3))
  await daemon.json('stop')
  expect(daemon.log().map(({ event }) => event)).toEqual(['added', 'stopping', 'stopped'])
})

test('a flood of warnings becomes ten lines and a count', () => {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  const [journal, lines] = [new Journal(), []]
  journal.follow(new Log('info', ({ message }) => lines.push(message)))
  for (let count = 0; count < 1000; count++) journal.record('warn', 'flood', 'again')
  journal.record('warn', 'other', 'another kind')
  vi.advanceTimersByTime(60_000)
  journal.record('warn', 'flood', 'later')
  expect(lines).toEqual([...Array(10).fill('again'), 'another kind', '990 more flood in the last minute', 'later'])
})

test('AutoTLS from the file shows in the log, the API, the page and the metrics', async () => {
  const { options } = await cliWorld()
  const config = `[autotls]\nenabled = true\nca = "${options.ca}"\nbroker = "${options.broker}"\ndomain = "${options.domain}"
    dns-server = "${options.resolver}"\nallow-private-addresses = true`
  const daemon = await embedDaemon({ metrics: '0' }, { config })
  const certificate = await eventually(async () => {
    const { body } = await daemon.control('GET', '/v1/certificate')
    expect(body).toMatchObject({ state: 'ready', valid: true })
    return body
  })
  expect((await samplesOf(daemon)).peerline_certificate_expiry_timestamp_seconds).toBe(
    Date.parse(certificate.expiresAt) / 1000,
  )
  expect((await httpTo(daemon.ready.metrics, '/')).body).toContain(`${certificate.name} is valid`)
  expect(daemon.log().filter(({ event }) => event === 'autotls').length).toBeGreaterThan(2)
  expect((await daemon.control('POST', '/v1/certificate/renew', { onlyMissing: true })).body.serial).toBe(
    certificate.serial,
  )
  const renewed = schemas.AutoTls.strict().parse((await daemon.control('POST', '/v1/certificate/renew')).body)
  expect(renewed.serial).not.toBe(certificate.serial)

  // The clock jumps, so the renewal is late though no attempt has failed.
  expect((await samplesOf(daemon)).peerline_certificate_failing).toBe(0)
  vi.useFakeTimers({ toFake: ['Date'], now: Date.parse(renewed.expiresAt) - 1000 })
  onTestFinished(() => void vi.useRealTimers())
  expect(await samplesOf(daemon)).toMatchObject({
    peerline_certificate_failing: 1,
    [`peerline_certificates_failing{kind="broker",name="${renewed.name}"}`]: 1,
  })
  expect((await daemon.cli(['status'])).stdout).toContain('Its renewal is overdue')
  expect((await httpTo(daemon.ready.metrics, '/')).body).toContain('Its renewal is overdue')
})
