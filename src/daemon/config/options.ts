/** From settings to what the library and the daemon take. */

import { resolve } from 'node:path'
import type { AutoTlsOptions } from '../../../autotls/client/options.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { keyOfPeer } from '../../../transports/dial/roster.ts'
import { proxyFromEnvironment } from '../../../transports/proxy/http-proxy.ts'
import type { TlsCertificate } from '../../../transports/sockets/certificate-pair.ts'
import type { HostOptions } from '../../host/create-host.ts'
import type { Declaration } from '../model/schemas.ts'
import type { Settings } from './load.ts'
import { FOR_DAEMON, FOR_HOST } from './settings.ts'

const DEFAULT_PORT = 4001
/** As long as a handler gets by default, so that none is cut short. */
const CLOSE_TIMEOUT_MS = 10_000

/** All that a daemon is configured with. `allow`, `deny`, `declarations` and `tls` can change while it runs. */
export interface DaemonOptions extends HostOptions, Pick<Settings, (typeof FOR_DAEMON)[number]> {
  home: string
  closeTimeoutMs: number
  tunnelResumeMs?: number
  declarations: Declaration[]
  /** The names of the declarations that come from the command or a variable, and so hold for this run alone. */
  temporaryNames?: string[]
  /** The files that `tls` was read from, which are watched for a renewal. */
  tlsPaths?: TlsCertificate
}

export function hostOptions(given: DaemonOptions): HostOptions {
  const { declarations: _, temporaryNames: __, tlsPaths: ___, tunnelResumeMs: ____, ...options } = given
  for (const name of FOR_DAEMON) delete options[name]
  return { ...options, countTraffic: true }
}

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
  return {
    ...dialingOptions(settings),
    ...Object.fromEntries([...FOR_HOST, ...FOR_DAEMON].map((name) => [name, settings[name]])),
    trustedProxies: settings.trustedProxy,
    home: resolve(home),
    listen: settings.listen ?? defaultListen(settings),
    ...certificateOf(settings),
    autoTls: isAutoTlsOn(settings) && autoTlsOptionsFrom(settings),
    signedAddresses: settings.networkId === undefined ? undefined : { networkId: settings.networkId },
    relayServer: settings.relayServer && {
      for: settings.relayFor === 'members' ? 'members' : undefined,
      maxReservations: settings.relayMaxReservations,
      maxReservationsPerIp: settings.relayMaxPerIp,
      maxCircuitsPerPeer: settings.relayMaxCircuits,
      maxDurationMs: settings.relayMaxDuration,
      maxBytes: settings.relayMaxBytes,
    },
    closeTimeoutMs: settings.closeTimeout ?? CLOSE_TIMEOUT_MS,
    resumeMs: settings.resume,
    tunnelResumeMs: settings.tunnelResume,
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
    const id = keyOfPeer(address)
    byPeer.set(id, [...(byPeer.get(id) ?? []), address])
  }
  return [...byPeer.values()].map((target) => ({ kind: 'keep', target }))
}

/** Asking for a certificate of some kind turns AutoTLS on, unless it is turned off by name. */
export const isAutoTlsOn = ({ autotls, autotlsIp, autotlsName = [] }: Settings): boolean =>
  autotls ?? (autotlsIp === true || autotlsName.length > 0)

/** The options that the settings give, with the proxy of `HTTPS_PROXY` and `NO_PROXY`. */
export function autoTlsOptionsFrom(settings: Settings): AutoTlsOptions {
  const { ca, email, profile, domain, broker, brokerToken, allowPrivateAddresses, addressForm } = settings
  const { eabKeyId: keyId, eabHmacKey: hmacKey } = settings
  if (keyId && !hmacKey) throw new PeerlineError('invalid-argument', '--eab-key-id needs --eab-hmac-key')
  if (hmacKey && !keyId) throw new PeerlineError('invalid-argument', '--eab-hmac-key needs --eab-key-id')
  const options: AutoTlsOptions = {
    ...{ ca, email, profile, domain, broker, brokerToken, allowPrivateAddresses, addressForm },
    ...{
      ip: settings.autotlsIp,
      names: settings.autotlsName,
      tlsPort: settings.acmeTlsPort,
      httpPort: settings.acmeHttpPort,
    },
    trustedRoots: settings.caRoot,
    resolver: settings.dnsServer,
    proxy: proxyFromEnvironment(process.env, () => {}),
    externalAccount: keyId && hmacKey ? { keyId, hmacKey } : undefined,
  }
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined))
}
