/**
 * V8 runs a full garbage collection once the bytes in buffers have grown by the heap's spare room, which in a small
 * process is some 25 MB. A run of 8 MiB messages would spend half its time there. The flag that widens the room is for
 * a program to set, and not a library.
 *
 * So during such a run this holds ballast: buffers that are never written, and so take addresses but no memory. For each
 * new message as much ballast is freed. V8 sees no growth until it is used up, and its cheap collections free most messages.
 */
import { IS_NODE } from '../../../core/runtime.ts'
import { backgroundTimeout } from '../../../core/signals.ts'

const MIB = 1024 * 1024
const PIECE_BYTES = 8 * MIB
/** Dropped messages can hold this much memory before a full collection, so it is at most a share of what is free. */
const MAX_BALLAST_BYTES = 512 * MIB
const MAX_SHARE_OF_FREE_MEMORY = 1 / 8
/** A run is this many bytes, in messages of a MiB or more, with no gap longer than `MAX_GAP_MS`. */
const MIN_RUN_BYTES = 32 * MIB
const MAX_GAP_MS = 250

/** Unlike a plain buffer, a resizable one is mapped afresh, and takes no used memory from the allocator. */
const ResizableBuffer = ArrayBuffer as new (bytes: number, options: { maxByteLength: number }) => ArrayBuffer

const ballast: ArrayBuffer[] = []
let runBytes = 0
let owedBytes = 0
let gapTimer: ReturnType<typeof setTimeout> | undefined
let closedPort: InstanceType<typeof MessageChannel>['port1'] | undefined

/** A buffer of its own that may hold anything, so it must be filled before anyone sees it. Zeroing megabytes is slow. */
export function unfilledBytes(count: number): Uint8Array {
  const bytes = new Uint8Array(globalThis.Buffer?.allocUnsafeSlow(count).buffer ?? new ArrayBuffer(count), 0, count)
  if (count >= MIB && IS_NODE) offset(count)
  return bytes
}

function offset(newBytes: number): void {
  clearTimeout(gapTimer)
  gapTimer = backgroundTimeout(endRun, MAX_GAP_MS)
  runBytes += newBytes
  if (runBytes < MIN_RUN_BYTES) return
  if (ballast.length === 0) return takeBallast()
  owedBytes += newBytes
  free(ballast.splice(0, Math.floor(owedBytes / PIECE_BYTES)))
  owedBytes %= PIECE_BYTES
}

function takeBallast(): void {
  const wantedBytes = Math.min(MAX_BALLAST_BYTES, (process.availableMemory?.() ?? 0) * MAX_SHARE_OF_FREE_MEMORY)
  try {
    while (ballast.length < Math.floor(wantedBytes / PIECE_BYTES)) {
      ballast.push(new ResizableBuffer(PIECE_BYTES, { maxByteLength: PIECE_BYTES }))
    }
  } catch {
    // A process that is short of addresses needs them more than it needs speed.
    endRun()
  }
}

function endRun(): void {
  runBytes = 0
  free(ballast.splice(0))
}

/** A buffer that is transferred to nowhere is freed at once, with no collection. */
function free(pieces: ArrayBuffer[]): void {
  if (pieces.length === 0) return
  closedPort ??= new MessageChannel().port1
  closedPort.close()
  closedPort.postMessage(undefined, pieces)
}
