import type { Connection } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { parseForgeName } from '../../../../core/address/forge-name.ts'
import { isLoopback, isPublic } from '../../../../core/address/scope.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { AUTONAT_ID, askForDialBack } from '../../../../protocols/services/autonat.ts'
import { type AutoNatClient, DIAL_REQUEST_ID } from '../../../../protocols/services/autonat-v2.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { directConnections } from '../../toolkit/direct-dialer.ts'
import { type IpAndPort, ipAndPort } from '../../toolkit/ip-and-port.ts'
import { publishAddresses } from '../../toolkit/publish-addresses.ts'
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
  /** The listening sockets that a guessed address would lead to. Empty for IPv6, and for a UPnP mapping. */
  inner: IpAndPort[]
  dueAt: number
  isConfirmed: boolean
  /** The last check failed. An IPv6 address is announced until then. */
  isRefuted?: boolean
}

/**
 * Announces the public addresses at which a peer has just reached this host, and withdraws those at which none can.
 * Only peers that this host chose to dial are believed.
 */
export class AddressChecks {
  readonly #components: Components
  readonly #context: FeatureContext
  readonly #client: AutoNatClient
  readonly #candidates = new Map<string, Candidate>()

  constructor(components: Components, context: FeatureContext, client: AutoNatClient) {
    this.#components = components
    this.#context = context
    this.#client = client
    context.addressDoubts.has = (address) => this.#isInDoubt(address)
  }

  /** Whether `address` leads to an IPv6 socket at which no peer could reach this host. */
  isRefuted(address: Multiaddr): boolean {
    return this.#ip6CandidateOf(address)?.isRefuted === true && !this.#isGiven(address)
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
      (each) =>
        each.direction === 'outbound' && (this.#speaks(each, DIAL_REQUEST_ID) || this.#speaks(each, AUTONAT_ID)),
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
      for (const { address, outer, isConfirmed } of this.#candidates.values()) {
        if (!isConfirmed && outer.family === 'ip4') addressManager.removeObservedAddr(address)
      }
    }
  }

  /** Candidates are the ports that UPnP has mapped, each listening port at the IP that peers see, and public IPv6 sockets. */
  #gather(servers: Connection[]): void {
    const own = this.#components.addressManager.getAddressesWithMetadata()
    const current = new Set<string>()
    const add = (outer: IpAndPort, inner: IpAndPort[]): void => {
      const key = keyOf(outer)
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
    for (const socket of socketsOf('transport')) if (socket.family === 'ip6' && isPublic(keyOf(socket))) add(socket, [])
    const seenIps = this.#seenAt(servers, 'ip4')
    for (const ip of seenIps.filter((seen) => !listening.some((socket) => socket.ip === seen))) {
      for (const socket of listening) {
        const inner = listening.filter(({ protocol, port }) => protocol === socket.protocol && port === socket.port)
        add({ ...socket, ip }, inner)
      }
    }
    for (const [key, candidate] of this.#candidates) {
      const isIp6 = candidate.outer.family === 'ip6'
      if ((isIp6 || !candidate.isConfirmed) && !current.has(key)) this.#candidates.delete(key)
      if (isIp6) continue
      // The router has a new public IP.
      if (candidate.isConfirmed && seenIps.length > 0 && !seenIps.includes(candidate.outer.ip)) candidate.dueAt = 0
    }
  }

  #seenAt(servers: Connection[], family: IpAndPort['family']): string[] {
    const sockets = servers.flatMap((server) => {
      const observed = this.#context.identified(server)?.observedAddr
      const socket = observed && ipAndPort(observed)
      return socket?.family === family && isPublic(keyOf(socket)) ? [socket.ip] : []
    })
    return [...new Set(sockets)]
  }

  /**
   * Gives whether the address is reachable, or `undefined` if no server would try. One success is proof. An IPv4
   * address that no server sees this host at counts as unreachable.
   */
  async #check({ address, outer }: Candidate, servers: Connection[]): Promise<boolean | undefined> {
    const able = servers.filter((server) => this.#canCheck(server, outer))
    if (able.length === 0) return outer.family === 'ip4' && this.#seenAt(servers, 'ip4').length > 0 ? false : undefined
    const hasV2 = (server: Connection): boolean => this.#speaks(server, DIAL_REQUEST_ID)
    let verdict: boolean | undefined
    for (const server of able.sort((a, b) => Number(hasV2(b)) - Number(hasV2(a))).slice(0, MAX_SERVERS_ASKED)) {
      const ask = (signal: AbortSignal): Promise<boolean | undefined> =>
        hasV2(server)
          ? this.#client.ask(server, address, signal)
          : askForDialBack(server, this.#components.peerId, address, signal)
      verdict =
        (await withTimeout('AutoNAT', ASK_TIMEOUT_MS, this.#context.closing, ask).catch(() => undefined)) ?? verdict
      if (verdict) break
    }
    return verdict
  }

  /** A v1 server dials only the IP that it sees. A v2 server dials any, but its failure counts only if it has IPv6. */
  #canCheck(server: Connection, { family, ip }: IpAndPort): boolean {
    if (this.#seenAt([server], family).includes(ip)) return true
    const addresses = [server.remoteAddr, ...(this.#context.identified(server)?.listenAddrs ?? [])]
    const hasIp6 = addresses.some((address) => ipAndPort(address)?.family === 'ip6' && isPublic(address))
    return family === 'ip6' && hasIp6 && this.#speaks(server, DIAL_REQUEST_ID)
  }

  #speaks(server: Connection, protocol: string): boolean {
    return this.#context.identified(server)?.protocols.includes(protocol) ?? false
  }

  /** Most routers give out public IPv6 addresses, and let nobody in at them. */
  #isInDoubt(address: Multiaddr): boolean {
    if (ip6SocketOf(address) === undefined || !isPublic(address) || this.#isGiven(address)) return false
    return !this.#ip6CandidateOf(address)?.isConfirmed
  }

  #ip6CandidateOf(address: Multiaddr): Candidate | undefined {
    return this.#candidates.get(ip6SocketOf(address) ?? '')
  }

  /** Whether the user has listed the address's socket in `announce`. */
  #isGiven(address: Multiaddr): boolean {
    const given = this.#components.addressManager.getAddressesWithMetadata().filter(({ type }) => type === 'announce')
    return given.some(({ multiaddr }) => ip6SocketOf(multiaddr) === ip6SocketOf(address))
  }

  #apply(candidate: Candidate, isReachable: boolean): void {
    const { addressManager } = this.#components
    const { address, outer, inner, isConfirmed } = candidate
    candidate.isConfirmed = isReachable
    candidate.isRefuted = !isReachable
    if (outer.family === 'ip6') {
      publishAddresses(this.#components)
      return this.#context.addressDoubts.onChange?.()
    }
    if (isReachable !== isConfirmed) {
      const change = isReachable ? 'addPublicAddressMapping' : 'removePublicAddressMapping'
      for (const ip of new Set(inner.map((socket) => socket.ip))) {
        addressManager[change](ip, outer.port, outer.ip, outer.port, outer.protocol)
      }
    }
    if (isReachable) addressManager.confirmObservedAddr(address, { type: 'ip-mapping' })
  }
}

const keyOf = ({ family, ip, protocol, port }: IpAndPort): string => `/${family}/${ip}/${protocol}/${port}`

/** The key of the IPv6 socket that an address names, by its IP or by an AutoTLS name, which spells its IP. */
function ip6SocketOf(address: Multiaddr): string | undefined {
  const [, name = '', rest] = /^\/dns6\/([^/]+)(.*)$/.exec(address.toString()) ?? []
  const forge = parseForgeName(name)
  const socket = ipAndPort(forge?.family === 6 ? multiaddr(`/ip6/${forge.ip}${rest}`) : address)
  return socket?.family === 'ip6' ? keyOf(socket) : undefined
}
