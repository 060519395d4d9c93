import type { ConsumePeerRecordOptions, PeerStore } from '@libp2p/interface'
import { peerIdFromPublicKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'

/**
 * Stores the addresses of a signed peer record, and says whether it did. The record must be the signer's own, and newer
 * than the one that is held. A bad signature throws.
 */
export async function consumePeerRecord(
  peerStore: PeerStore,
  bytes: Uint8Array,
  options: ConsumePeerRecordOptions = {},
): Promise<boolean> {
  const envelope = await RecordEnvelope.openAndCertify(bytes, PeerRecord.DOMAIN, options)
  const signer = peerIdFromPublicKey(envelope.publicKey)
  if (options.expectedPeer?.equals(signer) === false) return false
  const { peerId, seqNumber, multiaddrs } = PeerRecord.createFromProtobuf(envelope.payload)
  if (!peerId.equals(signer)) return false
  const held = (await peerStore.has(signer)) ? (await peerStore.get(signer)).peerRecordEnvelope : undefined
  if (held !== undefined && sequenceNumberOf(held) >= seqNumber) return false
  const addresses = multiaddrs.map((multiaddr) => ({ multiaddr, isCertified: true }))
  await peerStore.patch(peerId, { peerRecordEnvelope: bytes, addresses }, options)
  return true
}

function sequenceNumberOf(envelope: Uint8Array): bigint {
  return PeerRecord.createFromProtobuf(RecordEnvelope.createFromProtobuf(envelope).payload).seqNumber
}
