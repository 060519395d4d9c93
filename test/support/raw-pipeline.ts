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
