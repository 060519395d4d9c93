import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { expect, onTestFinished, vi } from 'vitest'
import { bytes, createHost, defineProtocol, PeerlineError } from '../../src/index.ts'

export const LOOPBACK = '/ip4/127.0.0.1/tcp/0'
export const echo = defineProtocol({ id: '/test/echo/1.0.0', codec: bytes() })

/** A host that is closed when the test ends. */
export async function startHost(options = {}) {
  const host = await createHost(options)
  onTestFinished(() => host.close())
  return host
}

/** A host on loopback that serves {@link echo}. */
export async function startServer(options = {}) {
  const host = await startHost({ listen: [LOOPBACK], ...options })
  await host.handle(echo, (request) => request)
  return host
}

/** Stock js-libp2p on its defaults, on loopback. */
export async function startStock({ services, ...options } = {}) {
  const node = await createLibp2p({
    addresses: { listen: [LOOPBACK] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { identify: identify(), ...services },
    ...options,
  })
  onTestFinished(() => node.stop())
  return node
}

/** The `PeerlineError` that `promise` rejects with. Any other outcome fails the test. */
export async function failureOf(promise) {
  const outcome = await promise.then(
    (value) => ({ resolvedWith: value }),
    (error) => error,
  )
  expect(outcome).toBeInstanceOf(PeerlineError)
  return outcome
}

/** The next event of that name from a host. */
export function nextEvent(host, name) {
  return new Promise((resolve) => {
    const stop = host.on(name, (event) => {
      stop()
      resolve(event)
    })
  })
}

export const portOf = (address) => Number(address.getComponents().find(({ name }) => name === 'tcp').value)

/** Waits, with room for a loaded machine, until `check` stops throwing. */
export const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 })
