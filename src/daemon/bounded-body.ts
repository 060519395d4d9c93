/** Joins a stream of at most `maxBytes`. With one byte more it stops reading, and throws `tooMuch(bytes so far)`. */
export async function readBounded(
  chunks: AsyncIterable<Uint8Array>,
  maxBytes: number,
  tooMuch: (bytes: number) => Error,
): Promise<Buffer> {
  const parts: Uint8Array[] = []
  let totalBytes = 0
  for await (const chunk of chunks) {
    totalBytes += chunk.length
    if (totalBytes > maxBytes) throw tooMuch(totalBytes)
    parts.push(chunk)
  }
  return Buffer.concat(parts, totalBytes)
}

/** The most that the command and the control API send as one request. The peer's own limit is likely to be lower. */
export const MAX_REQUEST_BYTES = 256 * 1024 * 1024
