import type { Socket } from 'node:net'
import { IS_NODE } from '../../core/runtime.ts'

/** The most that one TLS record holds. */
export const MAX_RECORD_BYTES = 16 * 1024

/** Is given each record's plaintext at the start of `bytes`, which is valid only during the call. */
export type RecordListener = (length: number, bytes: Uint8Array) => void

const scratch = new Uint8Array(MAX_RECORD_BYTES)
let onreadFields: (symbol | undefined)[] | undefined

/**
 * Reads a TLS socket with no allocation for each record. That is Node's `onread` option, which it ignores for TLS on a
 * socket that is already open, so this sets the two private fields that the option would. Where they are missing, as on
 * other runtimes, it reads `data` events.
 */
export function readRecords(socket: Socket, onRecord: RecordListener): void {
  onreadFields ??= ['kBuffer', 'kBufferCb'].map((name) =>
    Object.getOwnPropertySymbols(socket).find(({ description }) => description === name),
  )
  const [buffer, callback] = onreadFields
  const { _handle: handle } = socket as { _handle?: { useUserBuffer?(bytes: Uint8Array): void } }
  if (IS_NODE && buffer && callback && handle?.useUserBuffer) {
    Object.assign(socket, { [buffer]: scratch, [callback]: onRecord })
    return handle.useUserBuffer(scratch)
  }
  socket.on('data', (chunk: Buffer) => {
    for (let at = 0; at < chunk.length; at += MAX_RECORD_BYTES) {
      const length = Math.min(chunk.length - at, MAX_RECORD_BYTES)
      onRecord(length, new Uint8Array(chunk.buffer, chunk.byteOffset + at, length))
    }
  })
}
