import { hostname } from 'node:os'
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { ServiceMap } from '@libp2p/interface'
import { invalidArgument, oneOf, wholeNumber } from '../../core/checks.ts'
import { Emitter } from '../../core/emitter.ts'
import { PeerlineError } from '../../core/errors.ts'
import { createServing } from '../../protocols/calls/serving.ts'
import { framedNoise } from '../../protocols/connection/security/noise.ts'
import { nodeNoiseCrypto } from '../../protocols/connection/security/noise-crypto.ts'
import { nativeTls } from '../../protocols/connection/security/tls/encrypter.ts'
import { PERF_ID, servePerf } from '../../protocols/services/perf.ts'
import { readAddress } from '../../transports/dial/address.ts'
import { Roster } from '../../transports/dial/roster.ts'
import { resolveDnsaddr, systemResolver } from '../../transports/dns/resolve.ts'
import { toResolver } from '../../transports/dns/resolver.ts'
import { certificatesOf, type TlsCertificate } from '../../transports/sockets/certificates.ts'
import { fileLimit } from '../../transports/sockets/file-limit.ts'
import type { FileLimit } from '../../transports/sockets/options.ts'
import { SocketTransport } from '../../transports/sockets/socket-transport.ts'
import { AddressBook } from './address-book.ts'
import { assembleHost, type Platform } from './assemble.ts'
import type { Components, Feature } from './feature.ts'
import { FEATURES, type FeatureMembers, impliedOptions, withAddressesOfNames } from './feature-list.ts'
import { accessFeature } from './features/access/feature.ts'
import { openHome } from './home/home.ts'
import type { BaseHost, HostEvents } from './host.ts'
import { inboundHandshakes } from './libp2p/inbound-handshakes.ts'
import { startFailure } from './libp2p/own-addresses.ts'
import { loadFeatures } from './load-features.ts'
import { HOST_OPTIONS, type HostOptions } from './node-options.ts'
import { DEFAULT_HANDSHAKE_TIMEOUT_MS, DEFAULT_MAX_CONNECTIONS, readHostOptions } from './options.ts'

const loadCircuits = () => import('./features/relay/circuits.ts')
const loadSwitchboard = () => import('../../transports/memory/switchboard.ts')

export type { HostOptions }

/** A started libp2p node. */
export interface Host<Services extends ServiceMap = ServiceMap> extends BaseHost<Services>, FeatureMembers {
  /**
   * Replaces the certificate of the `tls` option from the next handshake on. Open connections stay up. If the pair
   * cannot be used, this throws `invalid-argument` with the cause, and the old one stays.
   */
  setCertificate(tls: TlsCertificate): void
}

const needsDht = (): Promise<never> =>
  Promise.reject(new PeerlineError('invalid-argument', 'this host is in no DHT: create it with the option dht'))
const WITHOUT_DHT: Feature = { attach: () => ({ advertise: needsDht, unadvertise: needsDht, findPeers: needsDht }) }

/** Starts a host. If that fails, nothing is left open. */
export function createHost<Services extends ServiceMap = ServiceMap>(
  options?: HostOptions<Services>,
): Promise<Host<Services>>
export async function createHost(unchecked: HostOptions = {}): Promise<Host> {
  const options = readHostOptions(unchecked, HOST_OPTIONS)
  const { home: folder, privateKey: givenKey, resolver = systemResolver } = options
  const listen = (options.listen ?? []).map((address) => readAddress(address))
  const announce = (options.announce ?? []).map((address) => readAddress(address))
  const connectionEncrypters = encrypters(options.security)
  const wantedConnections = wholeNumber('maxConnections', options.maxConnections ?? DEFAULT_MAX_CONNECTIONS)
  const maxConnections = Math.min(wantedConnections, fileLimit().maxConnections)
  const events = new Emitter<HostEvents>()
  const addressBook = new AddressBook()
  const onStorageFailure = (error: PeerlineError): void => events.emit('storage:failure', error)
  const home = folder === undefined ? undefined : await openHome(folder, givenKey, addressBook, onStorageFailure)
  const release = async (): Promise<void> => home?.close()
  let host: BaseHost | undefined
  try {
    const privateKey = home?.privateKey ?? givenKey ?? (await generateKeyPair('Ed25519'))
    const listenFailures: PeerlineError[] = []
    const dialing: Pick<Platform, 'addressBook' | 'roster' | 'resolveDnsaddr'> = {
      addressBook,
      roster: new Roster(),
      resolveDnsaddr: (address, { signal }) => resolveDnsaddr(address, { resolver, signal }),
    }
    const given = { ...options, resolver: options.resolver && toResolver(options.resolver) }
    const onRelayLimit = (event: HostEvents['relay:limit']): void => events.emit('relay:limit', event)
    const context = { ...dialing, home: folder, dialTimeoutMs: options.dialTimeoutMs, onStorageFailure, onRelayLimit }
    const features = [
      socketsFeature(options, events, listenFailures),
      await accessFeature(given, dialing.roster),
      WITHOUT_DHT,
    ]
    const members = {
      load: () => import('./features/members/service.ts'),
      store: home?.members,
      events,
      machineName: hostname(),
    }
    const named = withAddressesOfNames(options, home?.members.initial?.members ?? [])
    await loadFeatures(
      FEATURES,
      { ...given, ...named, ...impliedOptions({ ...options, ...named }, listen) },
      context,
      loadCircuits,
      features,
      members,
    )
    const isDebugging = Boolean(process.env.DEBUG)
    host = await assembleHost(
      { ...options, maxConnections },
      {
        ...dialing,
        privateKey,
        listen,
        announce,
        connectionEncrypters,
        features,
        events,
        isDebugging,
        release,
        createServing,
        loadSwitchboard,
      },
    )
    if (options.perf) await host.libp2p.handle(PERF_ID, servePerf)
    await start(host, listenFailures)
    return host as Host
  } catch (error) {
    await (host?.close() ?? release()).catch(() => {})
    throw error
  }
}

function socketsFeature(options: HostOptions, events: Emitter<HostEvents>, failures: PeerlineError[]): Feature {
  const { resolver = systemResolver, tls, trustedRoots, proxy, trustedProxies } = options
  const handshakeTimeoutMs = wholeNumber(
    'handshakeTimeoutMs',
    options.handshakeTimeoutMs ?? DEFAULT_HANDSHAKE_TIMEOUT_MS,
  )
  const onListenFailure = (error: PeerlineError): void => void failures.push(error)
  const onFileLimit = (limit: FileLimit): void => events.emit('file-limit', limit)
  const init = { resolver, tls, trustedRoots, proxy, trustedProxies, handshakeTimeoutMs, onListenFailure, onFileLimit }
  // A service, because only a service is shown the node's transports.
  const ownCertificate = ({ transportManager }: Components): Pick<Host, 'setCertificate'> => ({
    setCertificate: (certificate) => certificatesOf(transportManager)?.setOwn(certificate),
  })
  return {
    transports: [(components) => new SocketTransport(components, init)],
    services: { inboundHandshakes, ownCertificate },
    attach: ({ libp2p }) => libp2p.services.ownCertificate,
  }
}

async function start({ libp2p }: BaseHost, listenFailures: PeerlineError[]): Promise<void> {
  try {
    await libp2p.start()
  } catch (cause) {
    if (cause instanceof PeerlineError) throw cause
    throw listenFailures[0] ?? startFailure(cause)
  }
  // libp2p goes on when every IPv6 address fails, for whatever reason. Only a machine without IPv6 is an excuse.
  const failure = listenFailures.find(({ cause }) => (cause as NodeJS.ErrnoException).code !== 'EAFNOSUPPORT')
  if (failure) throw failure
}

function encrypters(security: HostOptions['security'] = ['tls', 'noise']): Platform['connectionEncrypters'] {
  if (security.length === 0) throw invalidArgument('security', 'a list of one or more', security)
  const factories = { noise: framedNoise(nodeNoiseCrypto), tls: nativeTls }
  return security.map((name: 'noise' | 'tls') => factories[oneOf('security', name, ['noise', 'tls'])])
}
