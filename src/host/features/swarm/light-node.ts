import { generateOverlayKey, networkIdBytes } from '../../../../core/address/overlay.ts'
import { invalidArgument, wholeNumber } from '../../../../core/checks.ts'
import { utf8Bytes } from '../../../../core/encoding/bytes.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import { checkEventName, type EventNames } from '../../../../core/known-names.ts'
import { checkTypes } from '../../../../core/option-kinds.ts'
import { untilAborted, withTimeout } from '../../../../core/signals.ts'
import { OVERLAY_TEXT } from '../../../../protocols/services/address-exchange/record-set.ts'
import { PING_TIMEOUT_MS } from '../../../../protocols/services/ping.ts'
import { Identity } from '../../../../protocols/services/swarm/identity.ts'
import {
  LightNode,
  type LightNodeComponents,
  type LightNodeSettings,
  type SwarmEvents,
} from '../../../../protocols/services/swarm/light-node.ts'
import { pingpong } from '../../../../protocols/services/swarm/pingpong.ts'
import { parseTarget, type Target } from '../../../../transports/dial/target.ts'
import type { Feature, FeatureContext } from '../../feature.ts'
import { ensureOverlayKey } from '../../home/signed-address-files.ts'
import { type BaseHost, WAIT_OPTIONS, type WaitOptions } from '../../host.ts'
import type { Swarm, SwarmHostMembers, SwarmOptions } from './contract.ts'

/** Bee's limit on its own greeting. */
const MAX_GREETING_BYTES = 140
const EVENTS: EventNames<SwarmEvents> = { join: true, leave: true, record: true, 'record:refused': true }

const overlayIn = (target: Target): string | undefined =>
  typeof target === 'string' ? OVERLAY_TEXT.exec(target.trim())?.[1]?.toLowerCase() : undefined

/** Runs a light node in a host, and ties it to the address book and the home folder. */
export async function createFeature(
  { swarm }: { swarm?: SwarmOptions },
  { home, addressBook }: FeatureContext,
): Promise<Feature<SwarmHostMembers>> {
  const options = swarm as SwarmOptions
  // The options are checked first, so that a wrong call leaves no key behind.
  const checked = checkedSettings(options)
  const { networkId, nonce, privateKey, signer } = options
  const key = signer ?? privateKey ?? (home === undefined ? generateOverlayKey() : await ensureOverlayKey(home))
  const settings: LightNodeSettings = {
    ...checked,
    identity: new Identity({ networkId, nonce, key }),
    onRecord({ peerId, underlays }, source, replaced) {
      // Anyone can sign a record that names another's peer id, so gossip does not override what came some other way.
      const isFree = addressBook.has(peerId) ? replaced?.peerId === peerId : addressBook.hasRoom
      if (source === 'handshake' || isFree) addressBook.learn(peerId, underlays)
    },
  }
  let node: LightNode
  return {
    services: { swarm: (components: LightNodeComponents) => new LightNode(components, settings) },
    aliasOf(name) {
      const overlay = overlayIn(name)
      const record = overlay === undefined ? undefined : node.find(overlay)
      if (record === undefined || node.peerWithId(record.peerId)) return record?.peerId
      // The book may have an address that worked, though the node does not know it.
      return [...record.underlays, ...addressBook.get(record.peerId)]
    },
    attach(host) {
      node = host.libp2p.services.swarm as LightNode
      return { swarm: membersOf(host, node) }
    },
  }
}

function checkedSettings(options: SwarmOptions): Omit<LightNodeSettings, 'identity' | 'onRecord'> {
  const { networkId, greeting = '', accept, maxRecords = 4096, timeoutMs = 30_000 } = options
  networkIdBytes(networkId)
  if (options.signer !== undefined && options.privateKey !== undefined) {
    throw new PeerlineError('invalid-argument', 'give swarm.privateKey or swarm.signer, and not both')
  }
  if (utf8Bytes(greeting).length > MAX_GREETING_BYTES) {
    throw invalidArgument('swarm.greeting', `a string of at most ${MAX_GREETING_BYTES} bytes`, greeting)
  }
  return {
    networkId: BigInt(networkId),
    greeting,
    accept: accept?.bind(options),
    maxRecords: wholeNumber('swarm.maxRecords', maxRecords),
    timeoutMs: wholeNumber('swarm.timeoutMs', timeoutMs),
  }
}

function membersOf(host: BaseHost, node: LightNode): Swarm {
  async function join(target: Target, signal: AbortSignal | undefined) {
    const overlay = overlayIn(target)
    if (overlay !== undefined && node.find(overlay) === undefined) {
      throw new PeerlineError('invalid-address', `no joined node has told this host of the overlay ${overlay}`)
    }
    const connection = await host.connect(target, { signal })
    const peer = await untilAborted(node.join(connection), signal)
    if (overlay === undefined || overlay === peer.overlay) return { connection, peer }
    throw new PeerlineError('wrong-peer', `the node at the addresses of ${overlay} has the overlay ${peer.overlay}`)
  }

  function within<Result>(what: string, wait: WaitOptions = {}, work: (signal?: AbortSignal) => Promise<Result>) {
    checkTypes(what, wait, WAIT_OPTIONS)
    const { signal, timeoutMs } = wait
    return timeoutMs === undefined ? work(signal) : withTimeout(what, wholeNumber('timeoutMs', timeoutMs), signal, work)
  }

  return {
    overlay: node.overlay,
    get peers() {
      return node.peers
    },
    get records() {
      return node.records
    },
    join: async (target, wait) => (await within('joining', wait, (signal) => join(target, signal))).peer,
    ping: async (target, wait) =>
      within('the ping', wait, async (signal) => {
        const { connection } = await join(target, signal)
        return withTimeout('the ping', wait?.timeoutMs ?? PING_TIMEOUT_MS, signal, (bound) =>
          pingpong(connection, bound),
        )
      }),
    isJoined(peer) {
      const overlay = overlayIn(peer)
      if (overlay !== undefined) return node.peers.some((joined) => joined.overlay === overlay)
      return node.peerWithId(String(parseTarget(peer).peer)) !== undefined
    },
    find: (overlay) => node.find(overlayIn(overlay) ?? ''),
    on(name, listener) {
      checkEventName('host.swarm', name, EVENTS)
      return node.events.on(name, listener)
    },
  }
}
