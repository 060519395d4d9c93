import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import type { Connection, IdentifyResult, PeerId, PeerStore, PublicKey, SignedPeerRecord } from '@libp2p/interface'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { equals } from 'multiformats/bytes'
import { PeerlineError } from '../../../core/errors.ts'
import { decodeLibraryKey } from '../../connection/security/library-key.ts'
import { type Description, MAX_ADDRESSES, readFields } from './message.ts'

const ENVELOPE_FIELD = { publicKey: 1, payloadType: 2, payload: 3, signature: 5 }
const KEY_DATA_FIELD = 2

interface OpenedEnvelope {
  /** Written afresh from the fields that are checked, so that every other parser finds the same ones. */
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
  const offered = openEnvelope(connection.remotePeer, publicKey, received)
  if (offered === undefined) return undefined
  // The stored record has been verified already.
  if (stored !== undefined && equals(stored, offered.bytes)) return offered
  if (stored !== undefined && hasSentRecord.has(connection)) {
    const held = openEnvelope(connection.remotePeer, publicKey, stored)
    // If libp2p stored it in another spelling, it may have verified other fields than those read here.
    if (held && equals(stored, held.bytes) && held.record.seq >= offered.record.seq) return held
  }
  return (await offered.envelope.validate(PeerRecord.DOMAIN).catch(() => false)) ? offered : undefined
}

/** Reads the peer's own record, but checks no signature. `RecordEnvelope.createFromProtobuf` fails on an ECDSA key. */
function openEnvelope(peer: PeerId, publicKey: PublicKey, bytes: Uint8Array): OpenedEnvelope | undefined {
  try {
    const field = fieldsOf(bytes)
    const payloadType = field(ENVELOPE_FIELD.payloadType)
    const payload = field(ENVELOPE_FIELD.payload)
    const signature = field(ENVELOPE_FIELD.signature)
    // Only the key's data is compared, because py-libp2p leaves out the type of an RSA key.
    const namedKey = fieldsOf(field(ENVELOPE_FIELD.publicKey))(KEY_DATA_FIELD)
    if (!equals(namedKey, publicKey.raw) || !equals(payloadType, PeerRecord.CODEC)) return undefined
    const { peerId, seqNumber, multiaddrs } = PeerRecord.createFromProtobuf(payload)
    if (!peerId.equals(peer)) return undefined
    const addresses = multiaddrs.filter((address) => address.bytes.length > 0).slice(0, MAX_ADDRESSES)
    const envelope = new RecordEnvelope({ publicKey, payloadType, payload, signature })
    // The copy keeps no pooled buffer alive.
    return { bytes: new Uint8Array(envelope.marshal()), envelope, record: { seq: seqNumber, addresses } }
  } catch {
    // A record may hold a kind of address that is unknown here. The unsigned addresses then serve, one by one.
    return undefined
  }
}

/** As in protobuf, a field that is left out is empty. */
function fieldsOf(message: Uint8Array): (field: number) => Uint8Array {
  const fields = new Map(readFields(message))
  return (field) => fields.get(field) ?? new Uint8Array()
}

function toAddress(bytes: Uint8Array | undefined): Multiaddr | undefined {
  try {
    return bytes?.length ? multiaddr(bytes) : undefined
  } catch {
    return undefined
  }
}
