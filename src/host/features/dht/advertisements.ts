import { createHash } from 'node:crypto'
import { setMaxListeners } from 'node:events'
import type { PeerId } from '@libp2p/interface'
import type { KadDHT } from '@libp2p/kad-dht'
import { CID } from 'multiformats/cid'
import { create as createDigest } from 'multiformats/hashes/digest'
import { invalidArgument, wholeNumber } from '../../../../core/checks.ts'
import { PeerlineError, toPeerlineError } from '../../../../core/errors.ts'
import { checkTypes, NUMBER } from '../../../../core/option-kinds.ts'
import { printable } from '../../../../core/printable.ts'
import { withTimeout } from '../../../../core/signals.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { WAIT_OPTIONS, type WaitOptions } from '../../host.ts'
import type { ReachMembers } from '../../reach-options.ts'
import { Alarm, pause, retryForever } from '../../toolkit/retry-loop.ts'

const DEFAULT_TIMEOUT_MS = 60_000
const RETRY_MS = 500
/** A listing lasts 48 hours. But the nodes that hold it come and go, and they keep this host's addresses for one hour. */
const RENEW_MS = 30 * 60_000
const RAW_CODEC = 0x55
const SHA2_256 = 0x12

type Named = Parameters<ReachMembers['advertise']>[0]

export interface JoinedDht {
  readonly engine: KadDHT
  /** Whether this host has yet to meet a server of the DHT. */
  readonly isAlone: boolean
  /** Whether it has no bootstrap peer but itself. */
  readonly isFirst: boolean
  /** Whether it is connected to any peer, or will try to be. */
  readonly expectsPeers: boolean
  /** Called when this host's addresses change, and when it joins or rejoins the DHT. */
  onChange: (() => void) | undefined
}

/** Keeps this host listed in the DHT under the protocols that it advertises, and finds the listings of others. */
export class Advertisements {
  readonly #dht: JoinedDht
  readonly #components: Components
  readonly #context: FeatureContext
  readonly #listed = new Set<string>()

  constructor(dht: JoinedDht, components: Components, context: FeatureContext) {
    this.#dht = dht
    this.#components = components
    this.#context = context
    const alarm = new Alarm(context.closing)
    let isRenewing = false
    const renew = async (): Promise<void> => {
      await this.#renew()
      await alarm.wait(RENEW_MS)
    }
    dht.onChange = () => {
      if (isRenewing) return alarm.ring()
      isRenewing = true
      void retryForever(context.closing, renew)
    }
  }

  async advertise(protocol: Named, options: WaitOptions = {}): Promise<void> {
    checkTypes('advertise', options, WAIT_OPTIONS)
    const id = idOf(protocol)
    let obstacle = ''
    try {
      await this.#bounded(`advertising ${printable(id)}`, options, async (signal) => {
        for (; !signal.aborted; await pause(RETRY_MS, signal)) {
          const hasAddress = this.#components.addressManager.getAddresses().length > 0
          obstacle = hasAddress ? 'no node of the DHT took the listing' : 'this host has no address to list'
          if (hasAddress && (await this.#publish(id, signal))) return
        }
      })
      this.#listed.add(id)
    } catch (error) {
      if (!this.#listed.has(id)) await this.#dht.engine.cancelReprovide(keyOf(id))
      const { code, message } = error as PeerlineError
      throw code === 'timeout' ? new PeerlineError(code, `${message} (timeoutMs): ${obstacle}`) : error
    }
  }

  async unadvertise(protocol: Named): Promise<void> {
    this.#listed.delete(idOf(protocol))
    await this.#dht.engine.cancelReprovide(keyOf(idOf(protocol)))
  }

  async findPeers(protocol: Named, options: WaitOptions & { limit?: number } = {}): Promise<PeerId[]> {
    checkTypes('findPeers', options, { ...WAIT_OPTIONS, limit: NUMBER })
    const id = idOf(protocol)
    const limit = wholeNumber('limit', options.limit ?? 20)
    const { peerId, peerStore } = this.#components
    const found = new Map<string, PeerId>()
    const search = async (signal: AbortSignal): Promise<void> => {
      // A peer that was just found or dialed may turn out to be a server, once identify has run.
      if (this.#isOnlyServer() && this.#dht.expectsPeers) await pause(RETRY_MS, signal)
      if (this.#isOnlyServer()) return this.#listLocally(id, limit, found)
      if (this.#dht.isAlone && !this.#dht.expectsPeers)
        throw new PeerlineError('dial-failed', 'this host knows no node of the DHT: give it a bootstrap peer')
      for await (const event of this.#dht.engine.findProviders(keyOf(id), { signal })) {
        for (const { id: peer, multiaddrs } of event.name === 'PROVIDER' ? event.providers : []) {
          if (peer.equals(peerId)) continue
          await peerStore.merge(peer, { multiaddrs })
          if (found.set(peer.toString(), peer).size === limit) return
        }
      }
    }
    await this.#bounded(`finding peers for ${printable(id)}`, options, search).catch((error: PeerlineError) => {
      if (error.code !== 'timeout' || found.size === 0) throw error
    })
    return [...found.values()]
  }

  async #listLocally(id: string, limit: number, found: Map<string, PeerId>): Promise<void> {
    for (const peer of await providersOf(this.#dht).getProviders(keyOf(id))) {
      if (found.size < limit && !peer.equals(this.#components.peerId)) found.set(peer.toString(), peer)
    }
  }

  /** A network's only server answers from its own listings. The engine would wait for another server to ask. */
  #isOnlyServer(): boolean {
    return this.#dht.isFirst && this.#dht.isAlone && this.#dht.engine.getMode() === 'server'
  }

  /** Gives whether others can now find the listing. */
  async #publish(id: string, signal: AbortSignal): Promise<boolean> {
    if (this.#isOnlyServer()) {
      await providersOf(this.#dht).addProvider(keyOf(id), this.#components.peerId)
      return true
    }
    let isStored = false
    setMaxListeners(0, signal)
    for await (const event of this.#dht.engine.provide(keyOf(id), { signal })) {
      isStored ||= event.name === 'PEER_RESPONSE' && event.messageName === 'ADD_PROVIDER'
    }
    return isStored
  }

  async #renew(): Promise<void> {
    const { closing } = this.#context
    for (const id of this.#listed) {
      await withTimeout('renewing', DEFAULT_TIMEOUT_MS, closing, (signal) => this.#publish(id, signal))
    }
  }

  async #bounded(what: string, options: WaitOptions, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const { closing } = this.#context
    const timeoutMs = wholeNumber('timeoutMs', options.timeoutMs ?? DEFAULT_TIMEOUT_MS)
    const over = new AbortController()
    const onClosing = (): void => over.abort(new PeerlineError('host-closed', 'the host is closed'))
    if (closing.aborted) onClosing()
    closing.addEventListener('abort', onClosing)
    try {
      await withTimeout(what, timeoutMs, options.signal, () => withTimeout(what, timeoutMs, over.signal, work))
    } catch (error) {
      throw toPeerlineError(error, 'dial-failed', `${what} failed`)
    } finally {
      closing.removeEventListener('abort', onClosing)
      over.abort()
    }
  }
}

/** The engine's own store of listings. It is not in the published type, and the dependency is pinned for it. */
interface Providers {
  addProvider(key: CID, peer: PeerId): Promise<void>
  getProviders(key: CID): Promise<PeerId[]>
}

const providersOf = ({ engine }: JoinedDht): Providers => (engine as KadDHT & { providers: Providers }).providers

function idOf(protocol: Named): string {
  const id = typeof protocol === 'string' ? protocol : protocol?.id
  if (typeof id !== 'string' || id === '') throw invalidArgument('the protocol', 'a protocol or its id', protocol)
  return id
}

/** The key that go-libp2p's routing discovery derives from a namespace. */
function keyOf(id: string): CID {
  return CID.createV1(RAW_CODEC, createDigest(SHA2_256, createHash('sha256').update(id).digest()))
}
