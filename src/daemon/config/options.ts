/** From settings to what the library and the daemon take. */
import { resolve } from 'node:path'
import { PeerlineError } from '../../../core/errors.ts'
import { peerOf } from '../../../transports/dial/target.ts'
import { proxyFromEnvironment } from '../../../transports/proxy/http-proxy.ts'
import type { HostOptions } from '../../host/create-host.ts'
import type { DaemonOptions } from '../daemon.ts'
import type { Declaration } from '../model/schemas.ts'
import { autoTlsOptionsFrom, isAutoTlsOn } from './autotls-options.ts'
import type { Settings } from './load.ts'

const DEFAULT_PORT = 4001
/** As long as a handler gets by default, so that none is cut short. */
const CLOSE_TIMEOUT_MS = 10_000

/** What a node that only dials has in common with the daemon. */
export function dialingOptions(settings: Settings): HostOptions {
  const { security, trustRoot, swarmKey, bootstrap, dht, dhtNetwork, dhtMode, mdns } = settings
  return {
    ...{ security, bootstrap, mdns },
    trustedRoots: trustRoot,
    // `variableWarnings` reports a proxy that cannot be used.
    proxy: proxyFromEnvironment(process.env, () => {}),
    preSharedKey: swarmKey,
    dht: (dht ?? (dhtNetwork ?? dhtMode) !== undefined) && { network: dhtNetwork, mode: dhtMode },
  }
}

export function daemonOptions(home: string, settings: Settings, declared: Declaration[]): DaemonOptions {
  const { announce, announceOnly, announceExcept, maxConnections, perf, networkId, api, apiToken, metrics } = settings
  const { allow, deny, relay, holePunch, autonat, upnp, quic } = settings
  return {
    ...dialingOptions(settings),
    ...{ announce, announceOnly, announceExcept, maxConnections, perf, api, apiToken, metrics },
    ...{ allow, deny, relay, holePunch, autonat, upnp, quic },
    trustedProxies: settings.trustedProxy,
    home: resolve(home),
    listen: settings.listen ?? defaultListen(settings),
    ...certificateOf(settings),
    autoTls: isAutoTlsOn(settings) && autoTlsOptionsFrom(settings),
    signedAddresses: networkId === undefined ? undefined : { networkId },
    relayServer: settings.relayServer && {
      maxReservations: settings.relayMaxReservations,
      maxReservationsPerIp: settings.relayMaxPerIp,
      maxCircuitsPerPeer: settings.relayMaxCircuits,
      maxDurationMs: settings.relayMaxDuration,
      maxBytes: settings.relayMaxBytes,
    },
    closeTimeoutMs: settings.closeTimeout ?? CLOSE_TIMEOUT_MS,
    declarations: [...declared, ...keptPeers(settings.keep)],
  }
}

function defaultListen({ tlsCert, quic }: Settings): string[] {
  const stacks = [`tcp/${DEFAULT_PORT}`, `tcp/${DEFAULT_PORT}/ws`]
  if (tlsCert) stacks.push(`tcp/${DEFAULT_PORT}/tls/ws`)
  if (quic) stacks.push(`udp/${DEFAULT_PORT}/quic-v1`)
  return ['/ip4/0.0.0.0', '/ip6/::'].flatMap((ip) => stacks.map((stack) => `${ip}/${stack}`))
}

function certificateOf({ tlsCert: cert, tlsKey: key }: Settings): Pick<DaemonOptions, 'tls' | 'tlsPaths'> {
  if (cert && key) return { tls: { cert: cert.text, key: key.text }, tlsPaths: { cert: cert.path, key: key.path } }
  if (cert || key) throw new PeerlineError('invalid-config', 'tls-cert and tls-key must be set together')
  return {}
}

/** Several addresses of one peer make one declaration. */
function keptPeers(addresses: string[] = []): Declaration[] {
  const byPeer = new Map<string, string[]>()
  for (const address of addresses) {
    const id = peerOf(address).toString()
    byPeer.set(id, [...(byPeer.get(id) ?? []), address])
  }
  return [...byPeer.values()].map((target) => ({ kind: 'keep', target }))
}
