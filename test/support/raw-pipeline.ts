/** The pipeline's header as docs/pipeline.md gives it, for tests that write any value into any field. */
const NAMES =
  'BIND LIMITS CALL MORE REPLY ITEM END FAILURE REFUSAL CANCEL CREDIT OPEN METADATA BLOCKED SPARE TAKEN CLOSING'.split(
    ' ',
  )
export const FrameType = Object.fromEntries(NAMES.map((name, index) => [name, index + 1]))

export function writeHeader(bytes, offset, { type, reason = 0, channel = 0, id = 0, value = 0, size = 0 }) {
  const words = [(type << 24) | (reason << 16) | channel, id, value, size]
  for (const [index, word] of words.entries()) bytes.writeUInt32BE(word >>> 0, offset + 4 * index)
}

export const PIPELINE_V3 = '/peerline/pipeline/3.0.0'
export const RecordType = { HELLO: 0, WELCOME: 1, UNKNOWN: 2, DATA: 3, PING: 4, END: 5 }

/** A record of a session. */
export function record(type, { value = 0, received = 0, body = Buffer.alloc(0), length = body.length } = {}) {
  const header = Buffer.alloc(12)
  for (const [index, word] of [(type << 24) | (length & 0xff_ffff), value, received].entries()) {
    header.writeUInt32BE(word >>> 0, 4 * index)
  }
  return Buffer.concat([header, body])
}

/** The `HELLO` of the session with this number. Its first path says that it is new. */
export function hello(session, path = 0, { flags = path === 0 ? 3 : 1, ...fields } = {}) {
  const body = Buffer.alloc(21)
  body.writeUInt32BE(session)
  body.writeUInt32BE(path, 16)
  body[20] = flags
  return record(RecordType.HELLO, { ...fields, body })
}

/** A frame whose body fits its first part. */
export function frame(type, fields, body = '') {
  const bytes = Buffer.concat([Buffer.alloc(16), Buffer.from(body)])
  writeHeader(bytes, 0, { type, size: bytes.length - 16, ...fields })
  return bytes
}
