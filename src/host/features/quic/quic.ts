import { type Listener, type Transport, transportSymbol } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { messageOf, PeerlineError } from '../../../../core/errors.ts'
import { printable } from '../../../../core/printable.ts'
import { expandUnspecified } from '../../../../transports/manet/interfaces.ts'
import { watchInterfaces } from '../../../../transports/sockets/interface-watch.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { ReachOptions } from '../../reach-options.ts'
import { override } from '../../toolkit/override.ts'
import { withSoundStreams } from './streams.ts'

/** Not a literal in the import, so that the source compiles where the package is missing. */
const PACKAGE = '@chainsafe/libp2p-quic'
const ADVICE = `QUIC needs the optional package ${PACKAGE}: install it with "npm install ${PACKAGE}", which takes Node 22 or later`

/** QUIC, on the optional `@chainsafe/libp2p-quic`. */
export async function createFeature(options: ReachOptions, { stopping }: FeatureContext): Promise<Feature> {
  let quic: () => (components: Components) => Transport
  try {
    quic = (await import(PACKAGE)).quic
  } catch (cause) {
    if (options.quic === 'auto') return { transports: [missingTransport] }
    throw new PeerlineError('invalid-argument', `${ADVICE} (${printable(messageOf(cause))})`, { cause })
  }
  function transport(components: Components): Transport {
    const stock = quic()(components)
    return override(stock, {
      dial: (address, init) => stock.dial(address, { ...init, upgrader: withSoundStreams(init.upgrader) }),
      createListener: (init) =>
        followInterfaces(stock.createListener({ ...init, upgrader: withSoundStreams(init.upgrader) }), stopping),
    })
  }
  return { transports: [transport] }
}

/** The package lists the machine's IPs once, as it loads. `state` is private, and the package is pinned for it. */
function followInterfaces(listener: Listener, stopping: AbortSignal): Listener {
  let expanded: Multiaddr[] | undefined
  const stopWatching = watchInterfaces(() => {
    expanded = undefined
    listener.safeDispatchEvent('listening')
  })
  stopping.addEventListener('abort', stopWatching)
  listener.getAddrs = () => {
    const { listenAddr } = (listener as Listener & { state: { listenAddr?: Multiaddr } }).state
    if (listenAddr === undefined) return []
    expanded ??= expandUnspecified(listenAddr)
    return expanded
  }
  return listener
}

/** Fails each QUIC address with the advice, so that a dial which has no other address says what to do. */
function missingTransport(): Transport {
  const refuse = (): never => {
    throw new PeerlineError('dial-failed', ADVICE)
  }
  return {
    [transportSymbol]: true,
    [Symbol.toStringTag]: 'peerline/missing-quic',
    dial: refuse,
    createListener: refuse,
    dialFilter: (addresses) => addresses.filter((address) => /\/quic-v1(\/p2p\/\w+)?$/.test(String(address))),
    listenFilter: () => [],
  }
}
