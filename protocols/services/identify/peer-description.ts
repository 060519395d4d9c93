import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import type { Connection, IdentifyResult, PeerId, PeerStore, PublicKey, SignedPeerRecord } from '@libp2p/interface'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { equals } from 'multiformats/bytes'
import { PeerlineError } from '../../../core/errors.ts'
import { decodeLibraryKey } from '../../connection/security/library-key.ts'
import { type Description, MAX_ADDRESSES, readFields } from './message.ts'

const ENVELOPE_FIELD = { payload: 3, signature: 5 }

interface OpenedEnvelope {
  bytes: Uint8Array
  envelope: RecordEnvelope
  record: SignedPeerRecord
}

const encoder = new TextEncoder()
/** The connections on which a signed record has come. */
const hasSentRecord = new WeakSet<Connection>()

/** Checks what a peer said of itself, and writes it to the peer store in one update. */
export async function storeDescription(
  peerStore: PeerStore,
  connection: Connection,
  description: Description,
): Promise<IdentifyResult> {
  const peerId = connection.remotePeer
  const { protocols, agentVersion, protocolVersion } = description
  const publicKey = keyOf(peerId, description.publicKey)
  const listenAddrs = description.listenAddresses.flatMap((bytes) => toAddress(bytes) ?? [])
  const stored = await peerStore.get(peerId).catch(() => undefined)
  const signed = await newestRecord(connection, publicKey, description.signedRecord, stored?.peerRecordEnvelope)
  if (signed) hasSentRecord.add(connection)
  const addresses = signed?.record.addresses ?? (listenAddrs.length > 0 ? listenAddrs : undefined)
  const metadata = new Map(stored?.metadata)
  if (agentVersion !== undefined) metadata.set('AgentVersion', encoder.encode(agentVersion))
  if (protocolVersion !== undefined) metadata.set('ProtocolVersion', encoder.encode(protocolVersion))
  await peerStore.patch(peerId, {
    publicKey: peerId.publicKey ? undefined : publicKey,
    addresses: addresses?.map((address) => ({ multiaddr: address, isCertified: signed !== undefined })),
    protocols: protocols.length > 0 ? protocols : undefined,
    peerRecordEnvelope: signed?.bytes,
    metadata,
  })
  return {
    peerId,
    connection,
    protocols,
    agentVersion,
    protocolVersion,
    listenAddrs,
    publicKey: description.publicKey && publicKey && publicKeyToProtobuf(publicKey),
    observedAddr: toAddress(description.observedAddress),
    signedPeerRecord: signed?.record,
  }
}

/** The handshake has usually given the key already, and only from there can it be an ECDSA key. */
function keyOf(peer: PeerId, claimed: Uint8Array | undefined): PublicKey | undefined {
  if (claimed === undefined) return peer.publicKey
  if (peer.publicKey && equals(claimed, publicKeyToProtobuf(peer.publicKey))) return peer.publicKey
  try {
    const key = decodeLibraryKey(claimed)
    if (peer.equals(key.toMultihash().bytes)) return key
  } catch {
    // A key that cannot be read is not the peer's either.
  }
  throw new PeerlineError('undecodable', `${peer} identified itself with another peer's key`)
}

/**
 * The received record, if it is sound. Sequence numbers only order the records of one connection: a peer may have
 * restarted with its clock set back, and what it says on a new connection is its present word.
 */
async function newestRecord(
  connection: Connection,
  publicKey: PublicKey | undefined,
  received: Uint8Array | undefined,
  stored: Uint8Array | undefined,
): Promise<OpenedEnvelope | undefined> {
  if (received === undefined || publicKey === undefined) return undefined
  const open = (bytes: Uint8Array | undefined) => bytes && openEnvelope(connection.remotePeer, publicKey, bytes)
  const offered = open(received)
  if (offered === undefined) return undefined
  // The stored record has been verified already.
  if (stored !== undefined && equals(stored, received)) return offered
  const held = hasSentRecord.has(connection) ? open(stored) : undefined
  if (held && held.record.seq >= offered.record.seq) return held
  return (await offered.envelope.validate(PeerRecord.DOMAIN).catch(() => false)) ? offered : undefined
}

/**
 * Reads the peer's own record, and leaves the signature unchecked. `RecordEnvelope.createFromProtobuf` would fail on an
 * ECDSA key. Other parsers read what is stored, so the bytes must be the plain encoding of the fields that are checked.
 */
function openEnvelope(peer: PeerId, publicKey: PublicKey, bytes: Uint8Array): OpenedEnvelope | undefined {
  try {
    const fields = new Map(readFields(bytes))
    const [payload, signature] = [fields.get(ENVELOPE_FIELD.payload), fields.get(ENVELOPE_FIELD.signature)]
    if (!payload || !signature) return undefined
    const envelope = new RecordEnvelope({ publicKey, payloadType: PeerRecord.CODEC, payload, signature })
    const { peerId, seqNumber, multiaddrs } = PeerRecord.createFromProtobuf(payload)
    if (!equals(envelope.marshal(), bytes) || !peerId.equals(peer)) return undefined
    const addresses = multiaddrs.filter((address) => address.bytes.length > 0).slice(0, MAX_ADDRESSES)
    return { bytes, envelope, record: { seq: seqNumber, addresses } }
  } catch {
    // A record may hold a kind of address that is unknown here. The unsigned addresses then serve, one by one.
    return undefined
  }
}

function toAddress(bytes: Uint8Array | undefined): Multiaddr | undefined {
  try {
    return bytes?.length ? multiaddr(bytes) : undefined
  } catch {
    return undefined
  }
}
