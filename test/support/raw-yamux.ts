import { expect } from 'vitest'
import { eventually, startStock } from './hosts.ts'

export const [SYN, ACK, FIN, RST] = [1, 2, 4, 8]
export const line = (text) => `${String.fromCharCode(text.length + 1)}${text}\n`
export const MULTISTREAM = line('/multistream/1.0.0')

/** A yamux header, as the specification gives it. */
export function yamuxHeader(type, flags, streamId, length) {
  const header = Buffer.alloc(12)
  header.writeUInt8(type, 1)
  header.writeUInt16BE(flags, 2)
  header.writeUInt32BE(streamId, 4)
  header.writeUInt32BE(length, 8)
  return header
}

/** A secured connection on which the test writes yamux frames itself. Payloads are latin1 strings. */
export async function connectRawYamux(address) {
  let secured: unknown
  const muxer = Object.assign(new EventTarget(), {
    protocol: '/yamux/1.0.0',
    streams: [],
    status: 'open',
    close() {},
    abort() {},
  })
  const createStreamMuxer = (connection) => {
    secured = connection
    return muxer
  }
  const streamMuxers = [() => ({ protocol: muxer.protocol, createStreamMuxer })]
  const node = await startStock({ streamMuxers, addresses: {}, connectionMonitor: { enabled: false } })
  const connection = await node.dial(address)

  const frames = []
  let unread = Buffer.alloc(0)
  secured.addEventListener('message', ({ data }) => {
    unread = Buffer.concat([unread, data.subarray()])
    while (unread.length >= 12) {
      const end = 12 + (unread[1] === 0 ? unread.readUInt32BE(8) : 0)
      if (unread.length < end) return
      frames.push({
        type: unread[1],
        flags: unread.readUInt16BE(2),
        id: unread.readUInt32BE(4),
        data: unread.toString('latin1', 12, end),
      })
      unread = unread.subarray(end)
    }
  })
  return {
    connection,
    secured,
    frames,
    send: (id, flags, text) =>
      secured.send(Buffer.concat([yamuxHeader(0, flags, id, text.length), Buffer.from(text, 'latin1')])),
    received: (id) =>
      frames
        .filter((frame) => frame.id === id)
        .map(({ data }) => data)
        .join(''),
    flagged: (id, flag) =>
      eventually(() => expect(frames.some((frame) => frame.id === id && frame.flags & flag)).toBe(true)),
  }
}
