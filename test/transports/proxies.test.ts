import { once } from 'node:events'
import { createServer } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { connect } from 'node:net'
import { describe, expect, onTestFinished, test } from 'vitest'
import { forgePeerLabel } from '../../core/address/forge-name.ts'
import { createHost } from '../../src/index.ts'
import { HttpProxy, proxyFromEnvironment } from '../../transports/proxy/http-proxy.ts'
import { TrustedProxies } from '../../transports/proxy/trusted-proxies.ts'
import { createAuthority } from '../support/certificates.ts'
import { eventually, failureOf, LOOPBACK, portOf, startHost, startServer } from '../support/hosts.ts'
import { closed, openSocket, startTcpServer, statusOfRaw } from '../support/sockets.ts'

const authority = await createAuthority()
const tls = await authority.issue('127.0.0.1', 'node.test')
const trustedRoots = [authority.root]

describe('an HTTP proxy', () => {
  /** Leads every name to loopback, for the user `ada` with the password `p@ss`. */
  async function startHttpProxy(scheme = 'http') {
    const asked = []
    const server = scheme === 'http' ? createServer() : createSecureServer(tls)
    server.on('connect', ({ url, headers }, socket) => {
      asked.push(url)
      socket.on('error', () => {})
      if (headers['proxy-authorization'] !== `Basic ${btoa('ada:p@ss')}`) return socket.end('HTTP/1.1 407 Who\r\n\r\n')
      const upstream = connect(url.split(':').at(-1), '127.0.0.1').on('error', () => {})
      socket.write('HTTP/1.1 200 OK\r\n\r\n')
      socket.pipe(upstream).pipe(socket)
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close())
    return { asked, url: `${scheme}://ada:p%40ss@127.0.0.1:${server.address().port}` }
  }
  const resolver = { resolve4: async () => ['127.0.0.1'], resolve6: async () => [], resolveTxt: async () => [] }

  test.each(['http', 'https'])('over %s carries WSS, whose certificate is still checked', async (scheme) => {
    const [server, proxy] = [await startServer({ listen: [`${LOOPBACK}/wss`], tls }), await startHttpProxy(scheme)]
    const port = portOf(server.addresses[0])
    const client = await startHost({ proxy: proxy.url, trustedRoots, resolver })
    expect(await client.ping(`wss://node.test:${port}`)).toBeGreaterThan(0)
    expect((await failureOf(client.connect(`wss://other.test:${port}`))).message).toMatch(/other\.test.*altnames/)
    expect(proxy.asked).toEqual([`node.test:${port}`, `other.test:${port}`])
  })

  test('is not used for loopback, an exempt name, TCP or plain WS', async () => {
    const server = await startServer({ listen: [LOOPBACK, `${LOOPBACK}/ws`, `${LOOPBACK}/wss`], tls })
    const { url, asked } = await startHttpProxy()
    const client = await startHost({ proxy: { url, noProxy: 'node.test' }, trustedRoots, resolver })
    for (const start of ['wss://127.0.0.1', 'wss://node.test', 'tcp://a.test', 'ws://a.test']) {
      await (await client.connect(`${start}:${portOf(server.addresses[0])}`)).close()
    }
    expect(asked).toEqual([])
  })

  test.each(['node.test%.other.test', '[node.test]'])('is not asked for another name than %s', async (name) => {
    const { url, asked } = await startHttpProxy()
    const connecting = new HttpProxy(url.replace('p%40ss', 'wrong')).connect(name, 443, {
      signal: AbortSignal.timeout(5000),
    })
    expect((await failureOf(connecting)).message).toContain('that is not a host name')
    expect(asked).toEqual([])
  })

  test('that refuses is named without the password, and one that is silent is left on abort', async () => {
    const refused = await startHost({ proxy: (await startHttpProxy()).url.replace('p%40ss', 'hunter2') })
    const { message } = await failureOf(refused.connect('wss://node.test'))
    expect(message).toMatch(/the proxy 127\.0\.0\.1:\d+ gave no tunnel to node\.test:443: it answered 407/)
    expect(message).not.toContain('hunter2')
    const silent = await startTcpServer()
    const client = await startHost({ proxy: `127.0.0.1:${silent.address.split('/').at(-1)}` })
    const controller = new AbortController()
    const aborted = failureOf(client.connect('wss://node.test', { signal: controller.signal }))
    await eventually(() => expect(silent.sockets).toHaveLength(1))
    controller.abort()
    expect((await aborted).code).toBe('aborted')
    await closed(silent.sockets[0])
  })

  const forgeName = `127-0-0-1.${forgePeerLabel('12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN')}.forge.test`
  test.each([
    ['', ['localhost', 'a.LOCALHOST.', '127.8.0.1', '[::1]', '::ffff:127.0.0.1', forgeName], ['a.test', '192.0.2.1']],
    ['*', ['a.test', '192.0.2.1'], []],
    ['a.test, .b.test *.c.test', ['a.test', 'x.A.test', 'b.test', 'x.c.test'], ['aa.test', 'a.test.d.test']],
    ['a.test:443,b.test:8443,[2001:db8::1]:443', ['a.test', '2001:db8::1'], ['b.test']],
    ['192.0.2.0/25,2001:db8::2,2.200', ['192.0.2.127', '[2001:db8:0::2]'], ['192.0.2.200', 'a.test']],
  ])('with NO_PROXY=%j leaves out %j', (noProxy, direct, proxied) => {
    const proxy = new HttpProxy({ url: 'proxy.test:3128', noProxy })
    expect([...direct, ...proxied].filter((host) => proxy.appliesTo(host, 443))).toEqual(proxied)
  })

  test('comes from the environment, unless it is of a kind that cannot be used', () => {
    const warnings = []
    const read = (environment) => proxyFromEnvironment(environment, (message) => warnings.push(message))
    expect(read({ HTTPS_PROXY: 'a:1', NO_PROXY: 'b' })).toEqual({ url: 'a:1', noProxy: 'b' })
    expect(read({ HTTPS_PROXY: 'a:1', https_proxy: 'c:2', no_proxy: 'd' })).toEqual({ url: 'c:2', noProxy: 'd' })
    expect([read({ HTTPS_PROXY: '' }), read({ HTTPS_PROXY: 'socks5://ada:hunter2@a:1' })]).toEqual([
      undefined,
      undefined,
    ])
    expect(warnings).toEqual([expect.stringMatching(/^HTTPS_PROXY is ignored(?!.*hunter2)/)])
  })
})

describe('a reverse proxy', () => {
  const V2 = '0d0a0d0a000d0a515549540a'

  /** Forwards to `server`, and sends `header` first, a byte at a time. */
  async function startReverseProxy(server, header) {
    const { address } = await startTcpServer(async (socket) => {
      const upstream = (await openSocket(server.addresses[0])).setNoDelay(true)
      for (const byte of header)
        await new Promise((resolve) => upstream.write(Uint8Array.of(byte), () => setImmediate(resolve)))
      upstream.on('close', () => socket.destroy())
      socket.pipe(upstream).pipe(socket)
    })
    return address
  }

  test.each([
    ['version 1', Buffer.from('PROXY TCP6 2001:db8::1 ::1 7 8\r\n'), '/wss', '/ip6/2001:db8::1/tcp/7/tls/ws/'],
    [
      'version 2, with an extension',
      Buffer.from(`${V2}21110010c0000201c0000202000700080400010a`, 'hex'),
      '',
      '/ip4/192.0.2.1/tcp/7/',
    ],
    ['version 2, for itself', Buffer.from(`${V2}20000000`, 'hex'), '/ws', '/ip4/127.0.0.1/'],
    ['no header', Buffer.alloc(0), '', '/ip4/127.0.0.1/'],
  ])('states a source with %s', async (_name, header, suffix, seenAs) => {
    const listen = [LOOPBACK, `${LOOPBACK}/ws`]
    const server = await startServer({ listen, tls, trustedProxies: ['127.0.0.0/8'] })
    await (await startHost({ trustedRoots })).ping(`${await startReverseProxy(server, header)}${suffix}`)
    expect(String(server.libp2p.getConnections()[0].remoteAddr)).toContain(seenAs)
  })

  test.each([
    ['is not listed', ['127.0.0.2'], 'PROXY TCP4 192.0.2.1 192.0.2.2 7 8\r\n'],
    ['sends a bad header', ['127.0.0.1'], 'PROXY TCP4 nonsense 192.0.2.2 7 8\r\n'],
    ['never ends its header', ['127.0.0.1'], `PROXY ${'x'.repeat(101)}`],
  ])('that %s gets no connection', async (_name, trustedProxies, header) => {
    const server = await startServer({ trustedProxies, handshakeTimeoutMs: 1000 })
    const address = await startReverseProxy(server, Buffer.from(header))
    expect((await failureOf((await startHost()).connect(address))).code).toBe('dial-failed')
  })

  test.each([
    [50, 101],
    [1100, 431],
  ])('that appends X-Forwarded-For after %i headers of the peer gets status %i', async (count, status) => {
    const server = await startServer({ listen: [`${LOOPBACK}/ws`], trustedProxies: ['127.0.0.1'] })
    const upgrade = ['connection: upgrade', 'upgrade: websocket', 'sec-websocket-version: 13']
    const own = ['host: a', ...upgrade, `sec-websocket-key: ${btoa('sixteen bytes...')}`, 'x-forwarded-for: 192.0.2.1']
    const headers = [...own, ...Array(count).fill('a: b'), 'x-forwarded-for: 192.0.2.2']
    expect(await statusOfRaw(portOf(server.addresses[0]), '/', headers)).toBe(status)
  })

  test.each([
    ['10.0.0.1', '198.51.100.1, 192.0.2.1, 10.0.0.2', '192.0.2.1'],
    ['10.0.0.1', '[2001:db8::1]:443', '2001:db8::1'],
    ['10.0.0.1', 'fe80::1%eth0', 'fe80::1'],
    ['10.0.0.1', '192.0.2.1, unknown', '10.0.0.1'],
    ['192.0.2.9', '192.0.2.1', '192.0.2.9'],
  ])('at %s with X-Forwarded-For: %s has the client %s', (address, header, client) => {
    expect(new TrustedProxies(['10.0.0.0/8']).clientBehind({ address, port: 1 }, header).address).toBe(client)
  })
})

test.each([
  [{ proxy: 'socks5://127.0.0.1:1' }, /the proxy must be a URL/],
  [{ proxy: { url: 'a:1', noProxy: 7 } }, /proxy.noProxy must be/],
  [{ trustedProxies: ['proxy.test'] }, /trustedProxies must be .* "proxy.test"/],
  [{ trustedProxies: '127.0.0.1' }, /trustedProxies must be a list/],
])('refuses %j', async (options, message) => {
  expect(await failureOf(createHost(options))).toMatchObject({
    code: 'invalid-argument',
    message: expect.stringMatching(message),
  })
})
