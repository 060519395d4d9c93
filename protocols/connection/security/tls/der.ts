/** As much of DER (X.690) as a libp2p certificate needs. */
import { PeerlineError } from '../../../../core/errors.ts'

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  objectId: 0x06,
  printableString: 0x13,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
  version: 0xa0,
  extensions: 0xa3,
} as const

/** Two bytes of length reach 64 KiB, which is far beyond any libp2p certificate. */
const MAX_LENGTH_BYTES = 2
/** X.509 nests about ten deep. */
const MAX_DEPTH = 16
const CLASS_BITS = 0xc0
const CONSTRUCTED_BIT = 0x20
/** All five bits set announce a tag of several bytes, which no part of a certificate needs. */
const NUMBER_BITS = 0x1f

export interface Element {
  tag: number
  content: Buffer
}

export function encodeElement(tag: number, ...parts: Uint8Array[]): Buffer {
  const content = Buffer.concat(parts)
  const { length } = content
  const lengthBytes = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff]
  return Buffer.concat([Buffer.of(tag, ...lengthBytes), content])
}

/** The elements that follow each other in `bytes`. They must fill it exactly, each in DER's one form. */
export function readElements(bytes: Buffer): Element[] {
  const elements: Element[] = []
  for (let at = 0; at < bytes.length; ) {
    const [tag = 0, first = 0] = [bytes[at], bytes[at + 1]]
    const lengthBytes = first < 0x80 ? 0 : first - 0x80
    const start = at + 2 + lengthBytes
    if (!isDerTag(tag) || first === 0x80 || lengthBytes > MAX_LENGTH_BYTES || start > bytes.length) throw malformed()
    const length = lengthBytes === 0 ? first : bytes.readUIntBE(at + 2, lengthBytes)
    const isShortest = lengthBytes === 0 || (length >= 0x80 && bytes[at + 2] !== 0)
    at = start + length
    if (!isShortest || at > bytes.length) throw malformed()
    elements.push({ tag, content: bytes.subarray(start, at) })
  }
  return elements
}

/** Throws unless `bytes` is DER at every depth. OpenSSL also takes BER, in which the same bytes can divide otherwise. */
export function checkDer(bytes: Buffer, depth = 0): void {
  if (depth > MAX_DEPTH) throw malformed()
  for (const { tag, content } of readElements(bytes)) {
    if (tag & CONSTRUCTED_BIT) checkDer(content, depth + 1)
    else if (!isDerValue(tag, content)) throw malformed()
  }
}

/** Of the universal types, sequences and sets are constructed, and nothing else is. Zero ends BER's open lengths. */
function isDerTag(tag: number): boolean {
  if ((tag & NUMBER_BITS) === NUMBER_BITS) return false
  if (tag & CLASS_BITS) return true
  const isList = (tag | CONSTRUCTED_BIT) === TAG.sequence || (tag | CONSTRUCTED_BIT) === TAG.set
  return tag !== 0 && isList === ((tag & CONSTRUCTED_BIT) !== 0)
}

/** Booleans, integers and object ids each have one encoding. */
function isDerValue(tag: number, content: Buffer): boolean {
  const [first, second] = content
  switch (tag) {
    case TAG.boolean:
      return content.length === 1 && (first === 0 || first === 0xff)
    case TAG.integer:
      return first !== undefined && (second === undefined || first !== (second < 0x80 ? 0 : 0xff))
    case TAG.objectId: {
      const isPadded = content.some((byte, at) => byte === 0x80 && (content[at - 1] ?? 0) < 0x80)
      return !isPadded && (content.at(-1) ?? 0x80) < 0x80
    }
    default:
      return true
  }
}

/** The content of an element that must be there and have this tag. */
export function contentOf(element: Element | undefined, tag: number): Buffer {
  if (element?.tag !== tag) throw malformed()
  return element.content
}

/** The members of the one sequence that `bytes` holds. */
export function readSequence(bytes: Buffer): Element[] {
  const elements = readElements(bytes)
  return readElements(contentOf(elements.length === 1 ? elements[0] : undefined, TAG.sequence))
}

function malformed(): PeerlineError {
  return new PeerlineError('undecodable', "the peer's TLS certificate is malformed")
}
