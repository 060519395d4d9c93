import type { Connection } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { isLoopback, isPublic } from '../../../../core/address/scope.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { AUTONAT_ID, askForDialBack } from '../../../../protocols/services/autonat.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { directConnections } from '../../toolkit/direct-dialer.ts'
import { type IpAndPort, ipAndPort } from '../../toolkit/ip-and-port.ts'
import { Alarm, retryForever } from '../../toolkit/retry-loop.ts'

const RECHECK_MS = 5 * 60_000
/** How often to look for a new candidate. A port mapping raises no event. */
const LOOK_MS = 2000
/** go-libp2p answers a peer three times a minute. */
const RETRY_MS = 60_000
const ASK_TIMEOUT_MS = 20_000
const MAX_SERVERS_ASKED = 3
const MAX_CANDIDATES = 16

/** A public address at which this host might be reachable. */
interface Candidate {
  address: Multiaddr
  outer: IpAndPort
  /** The listening sockets that a guessed address would lead to. Empty for a UPnP mapping, which libp2p knows. */
  inner: IpAndPort[]
  dueAt: number
  isConfirmed: boolean
}

/**
 * Announces the public addresses at which a peer has just reached this host, and withdraws those at which none can.
 * Only peers that this host chose to dial are believed.
 */
export class AddressChecks {
  readonly #components: Components
  readonly #context: FeatureContext
  readonly #candidates = new Map<string, Candidate>()

  constructor(components: Components, context: FeatureContext) {
    this.#components = components
    this.#context = context
  }

  start(): void {
    const { closing } = this.#context
    const alarm = new Alarm(closing)
    this.#components.events.addEventListener('peer:identify', () => alarm.ring())
    void retryForever(closing, async () => {
      while (!closing.aborted) {
        await this.#checkAll()
        await alarm.wait(LOOK_MS)
      }
    })
  }

  async #checkAll(): Promise<void> {
    const { connectionManager, addressManager } = this.#components
    const servers = directConnections(connectionManager.getConnections()).filter(
      (each) => each.direction === 'outbound' && this.#context.identified(each)?.protocols.includes(AUTONAT_ID),
    )
    if (servers.length === 0) return
    this.#gather(servers)
    for (const candidate of this.#candidates.values()) {
      if (candidate.dueAt > performance.now()) continue
      const verdict = await this.#check(candidate, servers)
      if (this.#context.closing.aborted) return
      candidate.dueAt = performance.now() + (verdict === undefined ? RETRY_MS : RECHECK_MS)
      if (verdict !== undefined) this.#apply(candidate, verdict)
      // libp2p confirms every mapped port of an IP at once.
      for (const { address, isConfirmed } of this.#candidates.values()) {
        if (!isConfirmed) addressManager.removeObservedAddr(address)
      }
    }
  }

  /** Candidates are the ports that UPnP has mapped, and each listening port at the IP that peers see. */
  #gather(servers: Connection[]): void {
    const own = this.#components.addressManager.getAddressesWithMetadata()
    const current = new Set<string>()
    const add = (outer: IpAndPort, inner: IpAndPort[]): void => {
      const key = `/${outer.family}/${outer.ip}/${outer.protocol}/${outer.port}`
      current.add(key)
      const known = this.#candidates.get(key)
      // A failed guess is checked again once UPnP has mapped its port, and any guess once the LAN IP has changed.
      const isNewlyMapped = inner.length === 0 && known?.isConfirmed === false && known.inner.length > 0
      const hasMoved = inner.length > 0 && known?.inner.some(({ ip }) => !inner.some((socket) => socket.ip === ip))
      if (known ? !isNewlyMapped && !hasMoved : this.#candidates.size === MAX_CANDIDATES) return
      this.#candidates.set(key, { address: multiaddr(key + outer.rest), outer, inner, dueAt: 0, isConfirmed: false })
    }
    const socketsOf = (type: string): IpAndPort[] =>
      own.flatMap((each) => (each.type === type && !isLoopback(each.multiaddr) && ipAndPort(each.multiaddr)) || [])
    const listening = socketsOf('transport').filter(({ family }) => family === 'ip4')
    for (const mapped of socketsOf('ip-mapping')) add(mapped, [])
    const seenIps = this.#seenAt(servers)
    for (const ip of seenIps.filter((seen) => !listening.some((socket) => socket.ip === seen))) {
      for (const socket of listening) {
        const inner = listening.filter(({ protocol, port }) => protocol === socket.protocol && port === socket.port)
        add({ ...socket, ip }, inner)
      }
    }
    for (const [key, candidate] of this.#candidates) {
      if (!candidate.isConfirmed && !current.has(key)) this.#candidates.delete(key)
      // The router has a new public IP.
      if (candidate.isConfirmed && seenIps.length > 0 && !seenIps.includes(candidate.outer.ip)) candidate.dueAt = 0
    }
  }

  #seenAt(servers: Connection[]): string[] {
    const sockets = servers.flatMap((server) => {
      const observed = this.#context.identified(server)?.observedAddr
      const socket = observed && ipAndPort(observed)
      return socket?.family === 'ip4' && isPublic(`/ip4/${socket.ip}`) ? [socket.ip] : []
    })
    return [...new Set(sockets)]
  }

  /**
   * Gives whether the address is reachable, or `undefined` if no server would try. One success is proof. A server dials
   * only the IP that it sees this host at, so an IP that no server sees counts as unreachable.
   */
  async #check({ address, outer }: Candidate, servers: Connection[]): Promise<boolean | undefined> {
    const able = servers.filter((server) => this.#seenAt([server]).includes(outer.ip)).slice(0, MAX_SERVERS_ASKED)
    if (able.length === 0) return this.#seenAt(servers).length > 0 ? false : undefined
    let verdict: boolean | undefined
    for (const server of able) {
      const ask = (signal: AbortSignal) => askForDialBack(server, this.#components.peerId, address, signal)
      verdict =
        (await withTimeout('AutoNAT', ASK_TIMEOUT_MS, this.#context.closing, ask).catch(() => undefined)) ?? verdict
      if (verdict) break
    }
    return verdict
  }

  #apply(candidate: Candidate, isReachable: boolean): void {
    const { addressManager } = this.#components
    const { address, outer, inner, isConfirmed } = candidate
    candidate.isConfirmed = isReachable
    if (isReachable !== isConfirmed) {
      const change = isReachable ? 'addPublicAddressMapping' : 'removePublicAddressMapping'
      for (const ip of new Set(inner.map((socket) => socket.ip))) {
        addressManager[change](ip, outer.port, outer.ip, outer.port, outer.protocol)
      }
    }
    if (isReachable) addressManager.confirmObservedAddr(address, { type: 'ip-mapping' })
  }
}
