import type { AbortOptions, Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { joinPeerId } from '../../../../core/address/multiaddr.ts'
import { isNat64, isPublic } from '../../../../core/address/scope.ts'
import { withTimeout } from '../../../../core/signals.ts'
import type { DialPolicy } from '../../../../protocols/services/autonat-v2.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { dialAfresh } from '../../toolkit/direct-dialer.ts'
import { ipAndPort, offeredAddresses } from '../../toolkit/ip-and-port.ts'

const DIAL_TIMEOUT_MS = 5000
const MAX_DIALS_AT_ONCE = 32
/** go-libp2p's limits on the requests of AutoNAT v2. */
const PER_MINUTE = { inAll: 60, fromOnePeer: 12, toOtherIps: 12 }

/** The dials that this host makes for peers that check their addresses. */
export class DialBacks {
  readonly #components: Components
  readonly #context: FeatureContext
  #dialCount = 0
  #admitted: { peer: string; isAskersIp: boolean; at: number }[] = []

  constructor(components: Components, context: FeatureContext) {
    this.#components = components
    this.#context = context
  }

  async dial(address: Multiaddr, { signal = this.#context.closing }: AbortOptions = {}): Promise<Connection> {
    if (this.#dialCount === MAX_DIALS_AT_ONCE) throw new Error('too many dial-backs are in progress')
    this.#dialCount++
    const dial = (bound: AbortSignal) => dialAfresh(this.#components, address, { signal: bound })
    return withTimeout('the dial-back', DIAL_TIMEOUT_MS, signal, dial).finally(() => this.#dialCount--)
  }

  /** Only a public IP of another machine is dialed. A name or a NAT64 address could lead to a private one. */
  policyFor({ remotePeer, remoteAddr }: Connection): DialPolicy {
    const { addressManager, transportManager } = this.#components
    const ownIps = addressManager.getAddressesWithMetadata().map(({ multiaddr }) => ipAndPort(multiaddr)?.ip)
    return {
      accept(bytes) {
        const [address] = offeredAddresses(remotePeer, [bytes])
        if (address === undefined || !isPublic(address) || isNat64(address)) return undefined
        const ip = ipAndPort(address)?.ip
        if (ownIps.includes(ip) || !transportManager.dialTransportForMultiaddr(address)) return undefined
        return { address, isAskersIp: ip === ipAndPort(remoteAddr)?.ip }
      },
      admit: (isAskersIp) => this.#admit(remotePeer.toString(), isAskersIp),
      dial: (address) => this.dial(joinPeerId(address, remotePeer.toString())),
    }
  }

  #admit(peer: string, isAskersIp: boolean): boolean {
    const at = performance.now()
    const recent = this.#admitted.filter((each) => at - each.at < 60_000)
    const isAdmitted =
      this.#dialCount < MAX_DIALS_AT_ONCE &&
      recent.length < PER_MINUTE.inAll &&
      recent.filter((each) => each.peer === peer).length < PER_MINUTE.fromOnePeer &&
      (isAskersIp || recent.filter((each) => !each.isAskersIp).length < PER_MINUTE.toOtherIps)
    this.#admitted = isAdmitted ? [...recent, { peer, isAskersIp, at }] : recent
    return isAdmitted
  }
}
