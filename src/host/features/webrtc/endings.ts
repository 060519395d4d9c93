import type { MultiaddrConnection, Stream, StreamMuxerFactory, Upgrader } from '@libp2p/interface'
import type { AbstractStream } from '@libp2p/utils'
import { PeerlineError } from '../../../../core/errors.ts'
import { override } from '../../toolkit/override.ts'

/** Private members of `@libp2p/webrtc` 6. Where another version lacks them, its connections are left as they are. */
type Link = MultiaddrConnection & { peerConnection?: RTCPeerConnection }
type ChannelStream = AbstractStream & { channel?: RTCDataChannel }

/**
 * Mends how WebRTC connections end. As they come, a channel that closes without a FIN reads as a clean end, so half a
 * message looks whole. And the connection to a page that was closed or reloaded seems open until ICE times out.
 */
export function withClearEndings(upgrader: Upgrader): Upgrader {
  const mend = <Options>(link: Link, options: Options): Options => {
    const { muxerFactory } = options as { muxerFactory: StreamMuxerFactory }
    const dtls = link.peerConnection?.sctp?.transport
    const isGone = (): boolean => dtls?.state === 'closed' || dtls?.state === 'failed'
    const endIfGone = (): void => {
      if (isGone()) link.abort(new PeerlineError('connection-closed', 'the peer closed its WebRTC connection'))
    }
    dtls?.addEventListener('statechange', endIfGone)
    const createStreamMuxer: StreamMuxerFactory['createStreamMuxer'] = (connection) => {
      const muxer = muxerFactory.createStreamMuxer(connection)
      const createStream = muxer.createStream.bind(muxer)
      muxer.createStream = async (streamOptions) => requireFin(await createStream(streamOptions), endIfGone)
      muxer.addEventListener('stream', ({ detail }) => requireFin(detail, endIfGone))
      return muxer
    }
    return { ...options, muxerFactory: override(muxerFactory, { createStreamMuxer }) }
  }
  return override(upgrader, {
    upgradeInbound: (link, options) => upgrader.upgradeInbound(link, mend(link, options)),
    upgradeOutbound: (link, options) => upgrader.upgradeOutbound(link, mend(link, options)),
  })
}

function requireFin(stream: Stream, endIfGone: () => void): Stream {
  const insides = stream as ChannelStream
  if (insides.channel === undefined) return stream
  // The pause lets the package decode the last message, and the news of a closed connection arrive.
  insides.channel.onclose = () =>
    setTimeout(() => {
      endIfGone()
      if (stream.status !== 'open' && stream.status !== 'closing') return
      if (stream.remoteWriteStatus === 'closed') insides.onTransportClosed()
      else insides.onRemoteReset()
    })
  return stream
}
