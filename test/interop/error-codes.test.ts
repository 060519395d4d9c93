/** go-libp2p's error codes reach the caller, and the codes of a closing Peerline host trouble no other implementation. */
import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { beforeAll, describe, expect, test } from 'vitest'
import { bytes, defineProtocol, defineStreamingProtocol, defineUploadProtocol } from '../../src/index.ts'
import { embedDaemon } from '../daemon/support.ts'
import { collect } from '../support/format-samples.ts'
import { eventually, failureOf, LOOPBACK, startHost } from '../support/hosts.ts'
import { ECHO } from './peers/js/line-protocol.js'
import { buildPeer, startPeer } from './support/peers.ts'
import { answer, pause, receive } from './support/scripts.ts'

const BYTE = Uint8Array.of(1)
const id = '/test/coded-varint/1.0.0'
const single = defineProtocol({ id, codec: bytes(), framing: 'varint' })
const SHAPES = {
  'a short stream': (host, to) => host.request(to, single, BYTE),
  'a stream': (host, to) => collect(host.stream(to, defineStreamingProtocol({ id, codec: bytes() }), BYTE)),
  'an upload': (host, to) => host.request(to, defineUploadProtocol({ id, codec: bytes() }), [BYTE]),
}
const STEPS = { stream: 'reset', connection: 'closeConnection' }

beforeAll(() => buildPeer('go'))

/** A host that knows from identify what Go speaks, and so proposes lazily. */
async function identifiedHost(go) {
  const host = await startHost()
  await host.libp2p.services.identify.identify(await host.connect(go.tcp))
  return host
}

describe.each(Object.entries(SHAPES))('on %s', (_name, call) => {
  test("a handler's code is in the error, and the call may have run", async () => {
    const go = await startPeer('go')
    for (const [scope, errorCode, errorName, code] of [
      ['stream', 0x1001, 'PROTOCOL_NEGOTIATION_FAILED', 'no-response'],
      ['stream', 0x1002, 'RESOURCE_LIMIT_EXCEEDED', 'throttled'],
      ['stream', 0x1003, 'RATE_LIMITED', 'throttled'],
      ['stream', 0x1007, 'SHUTDOWN', 'connection-closed'],
      ['stream', 0x1008, 'GATED', 'refused'],
      ['stream', 0xfffffff0, 'UNKNOWN', 'no-response'],
      ['connection', 0x1002, 'RATE_LIMITED', 'throttled'],
      ['connection', 0x1005, 'GARBAGE_COLLECTED', 'connection-closed'],
      ['connection', 0x1007, 'GATED', 'refused'],
    ]) {
      await answer(go, { id }, [receive, { do: STEPS[scope], code: errorCode }])
      expect(await failureOf(call(await identifiedHost(go), go.tcp))).toMatchObject({
        code,
        message: expect.stringContaining(`0x${errorCode.toString(16)} (${errorName})`),
        data: { scope, errorCode, errorName },
        mayHaveRun: true,
      })
    }
  })

  test.each(['lazy', 'full'])("Go's resource manager ends a %s negotiation, and the call has not run", async (kind) => {
    const go = await startPeer('go', { maxInboundStreams: 4 })
    const held = '/test/held/1.0.0'
    await answer(go, { id: held }, [pause(30_000)])
    if (kind === 'lazy') await answer(go, { id }, [receive])
    const host = await identifiedHost(go)
    const [connection] = host.libp2p.getConnections()
    for (let count = 0; count < 4; count++) await eventually(() => connection.newStream(held))
    expect(await failureOf(call(host, go.tcp))).toMatchObject({
      code: 'throttled',
      data: { scope: 'stream', errorName: 'RESOURCE_LIMIT_EXCEEDED' },
      mayHaveRun: false,
    })
  })
})

test("a tunnel's failure is logged with Go's code", async () => {
  const [go, daemon] = await Promise.all([startPeer('go'), embedDaemon()])
  await answer(go, { id }, [receive, { do: 'reset', code: 0x1003 }])
  const { name } = await daemon.json('forward', id, '0', go.tcp)
  const socket = connect(Number(name.split('/').at(-1)), '127.0.0.1')
  socket.write(Uint8Array.of(1, 7))
  expect((await once(socket, 'error'))[0].code).toBe('ECONNRESET')
  await eventually(() => expect(daemon.stderr()).toMatch(/tunnel:failure.*0x1003 \(RATE_LIMITED\)/))
})

describe.each(['go', 'rust', 'python', 'js'])('the %s peer', (name) => {
  beforeAll(() => buildPeer(name))

  test('gets its whole reply from a host that is closing, and goes on to call another', async () => {
    const peer = await startPeer(name)
    const echo = defineProtocol({ id: ECHO, codec: bytes() })
    // On any GoAway, py-libp2p drops what its application has not yet read, so a large reply is a race there.
    for (const size of [1, name === 'python' ? 2 : 500_000]) {
      const host = await startHost({ listen: [LOOPBACK] })
      await host.handle(echo, (request) => {
        void host.close()
        return sleep(50, request)
      })
      const body = Buffer.alloc(size, 'abc')
      expect(body.equals(await peer.request(String(host.addresses[0]), ECHO, body))).toBe(true)
      await host.close()
    }
  })
})
