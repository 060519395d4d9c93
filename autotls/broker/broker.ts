import { setMaxListeners } from 'node:events'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { PeerIdAuthServer } from '../auth/server.ts'
import { Challenges } from './challenges.ts'
import { serveDns } from './dns-server.ts'
import { serveHttp } from './http-server.ts'
import { type BrokerOptions, toBrokerSettings } from './options.ts'
import { Registration } from './registration.ts'
import { type Bound, formatSocketAddress } from './sockets.ts'
import { Zone } from './zone.ts'

/** A running AutoTLS broker. */
export interface Broker extends AsyncDisposable {
  /** Where registration listens, such as `http://127.0.0.1:8080`. */
  readonly url: string
  /** Where DNS listens, each as `IP:PORT`. */
  readonly dnsAddresses: string[]
  /** Serves a renewed HTTPS certificate from the next handshake on. If it cannot be used, the old one stays. */
  setCertificate(tls: { cert: string; key: string }): void
  /** Stops at once. Dial-backs under way are given up. */
  close(): Promise<void>
}

/**
 * Starts an AutoTLS broker for a zone of your own. It publishes the ACME challenge of any peer that proves its key and
 * can be dialed, and resolves `<ip>.<peer>.<domain>` to the IP in the name.
 */
export async function createBroker(options: BrokerOptions): Promise<Broker> {
  const settings = toBrokerSettings(options)
  const challenges = new Challenges(settings)
  await challenges.load()
  const zone = new Zone(settings, (peerLabel) => challenges.get(peerLabel))
  const closing = new AbortController()
  setMaxListeners(0, closing.signal)
  // Clients trust the broker through HTTPS and pin no key, so it needs none that lasts.
  const auth = new PeerIdAuthServer(await generateKeyPair('Ed25519'))
  const http = await serveHttp(new Registration(settings, auth, challenges, closing.signal), settings)
  const dns: Bound[] = []

  let closed: Promise<unknown> | undefined
  const close = async () => {
    closing.abort()
    closed ??= Promise.all([http, ...dns].map((server) => server.close()))
    await closed
  }
  try {
    for (const address of settings.dns) dns.push(await serveDns(zone, address, settings))
  } catch (error) {
    await close()
    throw error
  }
  return {
    url: `${settings.tls ? 'https' : 'http'}://${formatSocketAddress(http.address)}`,
    dnsAddresses: dns.map(({ address }) => formatSocketAddress(address)),
    setCertificate: http.setCertificate,
    close,
    [Symbol.asyncDispose]: close,
  }
}
