import dnsPacket, { type DecodedPacket, type OptAnswer, type Packet } from 'dns-packet'
import type { Zone } from './zone.ts'

const HEADER_BYTES = 12
const RESPONSE_FLAG = 0x8000
const OPCODE_BITS = 0x7800
const ECHOED_FLAGS = OPCODE_BITS | dnsPacket.RECURSION_DESIRED | dnsPacket.CHECKING_DISABLED
const RCODE = { NOERROR: 0, FORMERR: 1, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5, BADVERS: 16 }
const PLAIN_UDP_BYTES = 512
/** What fits any path without fragments. */
const EDNS_UDP_BYTES = 1232

/** How a query came. A source that is over its rate gets only the hint to use TCP, which cannot be forged. */
export type Channel = 'tcp' | 'udp' | 'udp-over-rate'

/** The response to a DNS message, or `undefined` if it deserves none. */
export function respond(message: Buffer, zone: Zone, channel: Channel): Buffer | undefined {
  if (message.length < HEADER_BYTES || message.readUInt16BE(2) & RESPONSE_FLAG) return undefined
  const id = message.readUInt16BE(0)
  const askedFlags = message.readUInt16BE(2)
  const query = decode(message)
  const options = query?.additionals?.filter((record): record is OptAnswer => record.type === 'OPT') ?? []
  const [edns] = options
  const encode = (rcode: number, { flags = 0, ...records }: Packet = {}) =>
    dnsPacket.encode({
      id,
      type: 'response',
      flags: flags | (askedFlags & ECHOED_FLAGS) | (rcode & 0xf),
      questions: query?.questions,
      additionals: edns && [ednsRecord(rcode, edns)],
      ...records,
    })

  if (askedFlags & OPCODE_BITS) return encode(RCODE.NOTIMP)
  const question = query?.questions?.[0]
  if (!question || options.length > 1) return encode(RCODE.FORMERR)
  if (edns && edns.ednsVersion !== 0) return encode(RCODE.BADVERS)
  const isOrdinary = question.class === 'IN' && !['AXFR', 'IXFR'].includes(question.type)
  const found = isOrdinary && zone.answer(question.name, question.type)
  if (!found) return encode(RCODE.REFUSED)

  const { exists, answers, authorities } = found
  const rcode = exists ? RCODE.NOERROR : RCODE.NXDOMAIN
  const whole = encode(rcode, { flags: dnsPacket.AUTHORITATIVE_ANSWER, answers, authorities })
  const udpBytes = Math.min(Math.max(edns?.udpPayloadSize ?? 0, PLAIN_UDP_BYTES), EDNS_UDP_BYTES)
  if (channel === 'tcp' || (channel === 'udp' && whole.length <= udpBytes)) return whole
  return encode(rcode, { flags: dnsPacket.AUTHORITATIVE_ANSWER | dnsPacket.TRUNCATED_RESPONSE })
}

/** A query with at most one question, which can be repeated byte for byte. dns-packet mangles dots within labels. */
function decode(message: Buffer): DecodedPacket | undefined {
  try {
    if (message.readUInt16BE(4) > 1) return undefined
    const query = dnsPacket.decode(message)
    // The class is left out, since dns-packet forgets one that it does not know.
    const repeated = dnsPacket.encode({ questions: query.questions }).subarray(HEADER_BYTES, -2)
    return repeated.equals(message.subarray(HEADER_BYTES, HEADER_BYTES + repeated.length)) ? query : undefined
  } catch {
    return undefined
  }
}

/** RFC 6891. The zone is not signed, but the DO bit is repeated, as RFC 3225 asks. */
function ednsRecord(rcode: number, { flag_do }: OptAnswer): OptAnswer {
  return {
    type: 'OPT',
    name: '.',
    udpPayloadSize: EDNS_UDP_BYTES,
    extendedRcode: rcode >> 4,
    ednsVersion: 0,
    flags: flag_do ? dnsPacket.DNSSEC_OK : 0,
    flag_do,
    options: [],
  }
}
