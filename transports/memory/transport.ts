/** `/memory/NAME` addresses, for hosts in one process. Every host has this shell, and loads `switchboard.ts` on first use. */
import {
  type ComponentLogger,
  type Connection,
  type CreateListenerOptions,
  type DialTransportOptions,
  type Listener,
  type ListenerEvents,
  type Transport,
  TypedEventEmitter,
  transportSymbol,
} from '@libp2p/interface'
import type { TransportManager } from '@libp2p/interface-internal'
import { CODE_P2P_CIRCUIT, type Multiaddr } from '@multiformats/multiaddr'

export type LoadSwitchboard = () => Promise<Pick<typeof import('./switchboard.ts'), 'dial' | 'listen'>>

export class MemoryTransport implements Transport {
  readonly [transportSymbol] = true
  readonly [Symbol.toStringTag] = 'peerline/memory'
  readonly #logger: ComponentLogger
  readonly #transports: TransportManager
  readonly #load: LoadSwitchboard

  constructor(
    { logger, transportManager }: { logger: ComponentLogger; transportManager: TransportManager },
    load: LoadSwitchboard,
  ) {
    this.#load = load
    this.#logger = logger
    this.#transports = transportManager
  }

  async dial(address: Multiaddr, options: DialTransportOptions): Promise<Connection> {
    return (await this.#load()).dial(address, options, this.#logger.forComponent('peerline:memory'))
  }

  createListener({ upgrader }: CreateListenerOptions): Listener {
    const load = this.#load
    let bound: { address: Multiaddr; release(): void } | undefined
    const listener = Object.assign(new TypedEventEmitter<ListenerEvents>(), {
      async listen(address: Multiaddr) {
        bound = { address, release: (await load()).listen(address, upgrader) }
        listener.safeDispatchEvent('listening')
      },
      async close() {
        bound?.release()
        bound = undefined
        // libp2p removes a listener from its list on this event, which goes wrong while it still walks that list.
        await Promise.resolve()
        listener.safeDispatchEvent('close')
      },
      getAddrs: () => (bound ? [bound.address] : []),
      updateAnnounceAddrs() {},
    })
    return listener
  }

  dialFilter(addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter((address) => /^\/memory\/[^/]+(\/p2p\/\w+)?$/.test(String(address)))
  }

  listenFilter(addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter(
      (address) => /^\/memory\/[^/]+$/.test(String(address)) && isInProcess(address, this.#transports),
    )
  }
}

/**
 * Whether the address means something in this process only, so that no peer may be told it or believed about it. A host
 * that was given another transport for `/memory` leaves such addresses to that one.
 */
export function isInProcess(address: Multiaddr, transports: TransportManager): boolean {
  if (!String(address).startsWith('/memory/')) return false
  // A relayed address starts with its relay's.
  return transports.dialTransportForMultiaddr(address.decapsulateCode(CODE_P2P_CIRCUIT)) instanceof MemoryTransport
}
