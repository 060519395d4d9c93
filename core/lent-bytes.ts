/**
 * Received bytes that are valid only during the call that hands them over, because their buffer is used again. V8 counts
 * every new buffer against the heap's limit, so a buffer for each read of a large message costs full garbage collections.
 */
import type { MessageStream } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'

/** It keeps no lent bytes, and does not throw. */
type Borrower = (data: Uint8Array | Uint8ArrayList) => void

const reusedBuffers = new WeakSet<ArrayBufferLike>()
/** A `WeakMap` would keep each borrower, and the reply that it can reach, alive until the next full collection. */
const BORROWER = Symbol('borrower')

type Lender = MessageStream & { [BORROWER]?: Borrower; readStatus?: string }

/** A buffer whose views all count as lent. */
export function reusedBuffer(sizeBytes: number): Uint8Array {
  const bytes = new Uint8Array(sizeBytes)
  reusedBuffers.add(bytes.buffer)
  return bytes
}

/** The same bytes, safe to keep. Lent bytes are never passed on in a list. */
export function kept<Data extends Uint8Array | Uint8ArrayList>(data: Data): Data | Uint8Array {
  return data instanceof Uint8Array && reusedBuffers.has(data.buffer) ? new Uint8Array(data) : data
}

/** Listens to a stream's data. While nobody else does, {@link lend} reaches `borrower` with no event and no copy. */
export function borrowFrom(stream: Lender, borrower: Borrower): void {
  stream.addEventListener('message', ({ data }) => borrower(data))
  stream[BORROWER] = borrower
}

/** Gives `false`, and does nothing, unless the bytes are next in the stream and its only listener is a borrower. */
export function lend(stream: Lender, data: Uint8Array | Uint8ArrayList): boolean {
  const borrower = stream[BORROWER]
  const isFlowing = stream.readStatus === 'readable' && stream.readBufferLength === 0
  if (borrower === undefined || !isFlowing || stream.listenerCount('message') !== 1) return false
  borrower(data)
  return true
}
