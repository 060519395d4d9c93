import assert from 'node:assert/strict'

export function message(call, size, replyBytes = 0) {
  const body = Buffer.alloc(size, (call % 255) + 1)
  body.writeUInt32BE(call)
  body.writeUInt32BE(replyBytes, 4)
  return body
}

/** Gives the label of a message, having checked each byte that follows it. */
export function readLabel(received) {
  const body = Buffer.from(received.buffer, received.byteOffset, received.length)
  const [call, replyBytes] = [body.readUInt32BE(), body.readUInt32BE(4)]
  assert(call > 0 && body.equals(message(call, body.length, replyBytes)), `the bytes of call ${call} changed`)
  return { call, replyBytes }
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

export const untilAborted = (signal) =>
  new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', resolve)))
