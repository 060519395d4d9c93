import type { Connection, IdentifyResult, Libp2pEvents, PeerStore, Stream, TypedEventTarget } from '@libp2p/interface'
import { CODE_P2P, multiaddr } from '@multiformats/multiaddr'
import { concatBytes } from '../../../core/encoding/bytes.ts'
import { encodeVarint } from '../../../core/encoding/varint.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { withTimeout } from '../../../core/signals.ts'
import type { ShortStream } from '../../connection/muxer/short-stream.ts'
import { readConfirmation } from '../../connection/negotiation/opener.ts'
import { StreamReader } from '../../connection/streams/stream-reader.ts'
import {
  type Description,
  encodeField,
  FIELD,
  IDENTIFY_ID,
  IDENTIFY_PUSH_ID,
  MAX_MESSAGE_BYTES,
  MAX_MESSAGES,
  readMessage,
} from './message.ts'
import {
  MAX_FIRST_MESSAGE_BYTES,
  type Messages,
  OwnDescription,
  type OwnDescriptionComponents,
} from './own-description.ts'
import { storeDescription } from './peer-description.ts'
import { askOnShortStream, open, useAndClose } from './streams.ts'

const AGENT_WAIT_MS = 1000
const MESSAGE_LIMIT = { what: 'an identify message', option: 'its limit', maxBytes: MAX_MESSAGE_BYTES }
/** Agents whose peer stores take any number of protocols. */
const TAKES_LONG_LISTS = /^(peerline|js-libp2p|helia)\//
const NETWORK_ADDRESS = /^(ip|dns)/

export interface IdentifyComponents extends OwnDescriptionComponents {
  peerStore: PeerStore
  events: TypedEventTarget<Libp2pEvents>
}

/** What is known of the other end of one connection. */
interface Remote {
  /** Settles with the peer's first message, or when that has failed to come. */
  agent: PromiseWithResolvers<string | undefined>
  refusesPush?: boolean
  lastSent?: Messages
}

/** Sends and receives descriptions, for identify and identify push alike. */
export class DescriptionExchange {
  readonly #components: IdentifyComponents
  readonly #own: OwnDescription
  readonly #remotes = new WeakMap<Connection, Remote>()

  constructor(components: IdentifyComponents, nextSequenceNumber: () => number) {
    this.#components = components
    this.#own = new OwnDescription(components, nextSequenceNumber)
  }

  /** Asks the peer for its description. Nearly every peer has identify, so the protocol is proposed lazily. */
  async request(connection: Connection, signal?: AbortSignal): Promise<IdentifyResult> {
    // Middleware expects a stream on which negotiation is over.
    const hasMiddleware = this.#components.registrar.getMiddleware(IDENTIFY_ID).length > 0
    try {
      // A short stream shows nothing before its end, and a host with a long list needs the peer's agent earlier.
      const mayBeShort = !hasMiddleware && signal === undefined && (await this.#own.messages()).extra.length === 0
      const answer = mayBeShort ? await askOnShortStream(connection) : undefined
      if (Array.isArray(answer)) return await this.#accept(connection, describe(answer))
      if (answer) return await this.receive(answer.stream, connection, { reader: answer.reader, isLazy: true })
      let isLazy = false
      const onProposedLazily = (): void => {
        isLazy = true
      }
      const stream = await open(connection, IDENTIFY_ID, hasMiddleware ? { signal } : { signal, onProposedLazily })
      return await this.receive(stream, connection, { isLazy, signal })
    } finally {
      this.#remote(connection).agent.resolve(undefined)
    }
  }

  /** Reads a description to its end, stores it, and announces it. */
  async receive(
    stream: Stream,
    connection: Connection,
    {
      isLazy,
      signal,
      reader = new StreamReader(stream),
    }: { isLazy?: boolean; signal?: AbortSignal; reader?: StreamReader } = {},
  ): Promise<IdentifyResult> {
    const remote = this.#remote(connection)
    const description = describe([])
    let count = 0
    await useAndClose(stream, signal, async () => {
      if (isLazy && !(await readConfirmation(reader, IDENTIFY_ID))) {
        remote.refusesPush = true
        throw new PeerlineError('unsupported-protocol', `${connection.remotePeer} does not speak ${IDENTIFY_ID}`)
      }
      for (; count < MAX_MESSAGES; count++) {
        const message = await reader.readPrefixed(MESSAGE_LIMIT)
        if (message === undefined) break
        readMessage(message, description)
        remote.agent.resolve(description.agentVersion)
      }
      if (count === 0) throw new PeerlineError('no-response', 'the peer closed identify without a message')
    }).catch((error) => {
      // Some peers reset the stream after their last message, or never close it.
      if (count === 0 || signal?.aborted) throw error
    })
    return this.#accept(connection, description)
  }

  /** Answers at once if the description is ready and is the same for every peer, and else leaves that to {@link send}. */
  sendOnShortStream(stream: ShortStream, connection: Connection): void {
    const messages = this.#own.messages()
    if (messages instanceof Promise || messages.extra.length > 0) {
      // `send` reports a failure.
      Promise.resolve(messages).catch(() => {})
      return stream.promote()
    }
    const parts = commonParts(messages, connection)
    if (!stream.canSend(parts)) return stream.promote()
    this.#remote(connection).lastSent = messages
    stream.send(parts)
    stream.sendFin()
    stream.finish()
  }

  /** Writes the host's description, and closes the stream. */
  send(stream: Stream, connection: Connection): Promise<void> {
    const remote = this.#remote(connection)
    return useAndClose(stream, undefined, async () => {
      const messages = await this.#own.messages()
      remote.lastSent = messages
      stream.send(concatBytes(...commonParts(messages, connection)))
      if (messages.extra.length === 0) return
      // The first message names this host's agent, so two hosts that both wait here release each other.
      const agent = await withTimeout('identify', AGENT_WAIT_MS, undefined, () => remote.agent.promise).catch(() => '')
      if (TAKES_LONG_LISTS.test(agent ?? '')) stream.send(concatBytes(...withLengths(messages.extra)))
    })
  }

  /** The connections whose peers have not yet been told the present description, and may take a push. */
  async outdated(connections: Connection[]): Promise<Connection[]> {
    // Describing the host signs a record and stores its number, which is wasted with nobody to tell.
    if (connections.length === 0) return []
    const messages = await this.#own.messages()
    return connections.filter((connection) => {
      const { refusesPush, lastSent } = this.#remote(connection)
      return !refusesPush && lastSent !== messages
    })
  }

  async push(connection: Connection): Promise<void> {
    await this.send(await open(connection, IDENTIFY_PUSH_ID, {}), connection)
  }

  async #accept(connection: Connection, description: Description): Promise<IdentifyResult> {
    const remote = this.#remote(connection)
    remote.agent.resolve(description.agentVersion)
    const result = await storeDescription(this.#components.peerStore, connection, description)
    if (result.protocols.length > 0) remote.refusesPush = !result.protocols.includes(IDENTIFY_PUSH_ID)
    this.#components.events.safeDispatchEvent('peer:identify', { detail: result })
    return result
  }

  #remote(connection: Connection): Remote {
    const remote = this.#remotes.get(connection) ?? { agent: Promise.withResolvers() }
    this.#remotes.set(connection, remote)
    return remote
  }
}

function describe(messages: Uint8Array[]): Description {
  const description: Description = { listenAddresses: [], protocols: [] }
  for (const message of messages) readMessage(message, description)
  return description
}

/** The first message also tells the peer the address at which it is seen, if there is room. */
function commonParts({ common }: Messages, connection: Connection): Uint8Array[] {
  const first = common[0] as Uint8Array
  const observed = observedAddressField(connection)
  if (observed === undefined || first.length + observed.length > MAX_FIRST_MESSAGE_BYTES) return withLengths(common)
  return [encodeVarint(first.length + observed.length), first, observed, ...withLengths(common.slice(1))]
}

function observedAddressField({ remoteAddr }: Connection): Uint8Array | undefined {
  const components = remoteAddr.getComponents()
  if (!NETWORK_ADDRESS.test(components[0]?.name ?? '')) return undefined
  // The peer knows its own id, and go-libp2p leaves it out too.
  if (components.at(-1)?.code === CODE_P2P) components.pop()
  return encodeField(FIELD.observedAddress, multiaddr(components).bytes)
}

function withLengths(messages: Uint8Array[]): Uint8Array[] {
  return messages.flatMap((message) => [encodeVarint(message.length), message])
}
