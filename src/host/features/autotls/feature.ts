import { join } from 'node:path'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import type { AutoTlsOptions } from '../../../../autotls/client/options.ts'
import type { AutoTls } from '../../../../autotls/client/service.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import type { ResolverLike } from '../../../../transports/dns/resolver.ts'
import { toEndpoint } from '../../../../transports/sockets/endpoint.ts'
import type { Feature, FeatureContext } from '../../feature.ts'

/** Merged into `HostOptions`. */
export interface AutoTlsHostOptions {
  /**
   * Obtains and renews certificates, so that browsers can dial each TCP listen address over WSS. This accepts the CA's
   * terms. They are stored in `home`. `trustedRoots`, `resolver` and `proxy` default to the host's.
   */
  autoTls?: boolean | AutoTlsOptions
}

/** Merged into `Host`. */
export interface AutoTlsHostMembers {
  /** Present if the `autoTls` option is set. */
  readonly autoTls?: AutoTls
}

/** The folder of a home in which certificates are stored. */
export const certificateFolder = (home: string): string => join(home, 'autotls')

/** The host's options that AutoTLS falls back on. */
interface InheritedOptions extends Pick<AutoTlsOptions, 'proxy'> {
  resolver?: ResolverLike
  trustedRoots?: readonly string[]
}

export async function createFeature(
  { autoTls: given, trustedRoots, resolver, proxy }: AutoTlsHostOptions & InheritedOptions,
  { home }: FeatureContext,
): Promise<Feature<AutoTlsHostMembers>> {
  const options = typeof given === 'object' ? given : {}
  // Commands import this file for its two helpers, and need none of the client.
  const { autoTls } = await import('../../../../autotls/client/service.ts')
  const service = autoTls({
    ...options,
    folder: options.folder ?? (home && certificateFolder(home)),
    trustedRoots: options.trustedRoots ?? trustedRoots?.slice(),
    resolver: options.resolver ?? resolver,
    proxy: options.proxy ?? proxy,
  })
  return {
    services: { autoTls: service },
    adjustListen: listenForAutoTls,
    attach: ({ libp2p }) => ({ autoTls: libp2p.services.autoTls as AutoTls }),
  }
}

const isTcp = (address: Multiaddr): boolean => toEndpoint(address)?.base.includes('/tcp/') === true

function listenForAutoTls(addresses: Multiaddr[]): Multiaddr[] {
  if (!addresses.some(isTcp)) throw new PeerlineError('invalid-argument', 'autoTls needs a TCP address in listen')
  return withWebSockets(addresses)
}

/** AutoTLS serves WebSockets on every TCP port. */
export function withWebSockets(addresses: Multiaddr[]): Multiaddr[] {
  const plain = addresses.filter((address) => isTcp(address) && toEndpoint(address)?.layer === 'raw')
  return [...addresses, ...plain.map((address) => multiaddr(`${toEndpoint(address)?.base}/ws`))]
}
