/** What a piece costs beyond its size. A small one keeps a part of a larger buffer alive. */
const PIECE_OVERHEAD_BYTES = 2048

/** The bytes that one end of a session has written, and that the other has not yet acknowledged. */
export class Backlog {
  /** Offsets in the session's bytes: of the first that is kept, of the first that the present path has not had, and of the end. */
  ackedBytes = 0
  sentBytes = 0
  writtenBytes = 0
  #sent: Uint8Array[] = []
  #unsent: Uint8Array[] = []

  /** The memory that it holds, roughly. */
  get costBytes(): number {
    return this.writtenBytes - this.ackedBytes + PIECE_OVERHEAD_BYTES * (this.#sent.length + this.#unsent.length)
  }

  add(piece: Uint8Array): void {
    this.#unsent.push(piece)
    this.writtenBytes += piece.length
  }

  /** Gives the next bytes to send, and keeps them. */
  take(maxBytes: number): Uint8Array[] {
    const count = Math.min(maxBytes, this.writtenBytes - this.sentBytes)
    const pieces = takeFrom(this.#unsent, count)
    for (const piece of pieces) this.#sent.push(piece)
    this.sentBytes += count
    return pieces
  }

  /** Drops the bytes before `offset`, which must not be past the end. */
  acknowledge(offset: number): void {
    if (offset <= this.ackedBytes) return
    if (offset > this.sentBytes) this.take(offset - this.sentBytes)
    takeFrom(this.#sent, offset - this.ackedBytes)
    this.ackedBytes = offset
  }

  /** A new path has had none of what is kept. */
  rewind(): void {
    this.#unsent = this.#sent.concat(this.#unsent)
    this.#sent = []
    this.sentBytes = this.ackedBytes
  }
}

/** Removes exactly `count` bytes from the front of `pieces`. */
function takeFrom(pieces: Uint8Array[], count: number): Uint8Array[] {
  let wholeCount = 0
  let leftBytes = count
  for (let piece = pieces[0]; piece !== undefined && piece.length <= leftBytes; piece = pieces[++wholeCount]) {
    leftBytes -= piece.length
  }
  const taken = pieces.splice(0, wholeCount)
  const [next] = pieces
  if (leftBytes === 0 || next === undefined) return taken
  pieces[0] = next.subarray(leftBytes)
  return [...taken, next.subarray(0, leftBytes)]
}
