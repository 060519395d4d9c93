/**
 * Received bytes that are valid only during the call that hands them over, because their buffer is used again. V8 counts
 * every new buffer against the heap's limit, so a buffer for each read of a large message costs full garbage collections.
 */
import type { MessageStream } from '@libp2p/interface'

const reusedBuffers = new WeakSet<ArrayBufferLike>()
const borrowers = new WeakSet<MessageStream>()

/** A buffer whose views all count as lent. */
export function reusedBuffer(sizeBytes: number): Uint8Array {
  const bytes = new Uint8Array(sizeBytes)
  reusedBuffers.add(bytes.buffer)
  return bytes
}

export const isLent = (bytes: Uint8Array): boolean => reusedBuffers.has(bytes.buffer)

/** The same bytes, safe to keep. */
export const kept = (bytes: Uint8Array): Uint8Array => (isLent(bytes) ? new Uint8Array(bytes) : bytes)

/** Promises that the `message` listener of this stream keeps no lent bytes. */
export function acceptLentBytes(stream: MessageStream): void {
  borrowers.add(stream)
}

/** Whether bytes given to the stream now would go straight to a listener that accepts lent ones, and to no other. */
export function mayLendTo(stream: MessageStream): boolean {
  const isFlowing = (stream as { readStatus?: string }).readStatus === 'readable' && stream.readBufferLength === 0
  return isFlowing && borrowers.has(stream) && stream.listenerCount('message') === 1
}
