import type { MessageStream, Stream, StreamMessageEvent } from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import { SocketConnection } from '../../../transports/sockets/socket-connection.ts'
import { answerOffers } from '../negotiation/listener.ts'
import { closedInHandshake } from '../streams/stream-failure.ts'
import type { Handshake, HandshakeQueue } from './handshake-queue.ts'

/**
 * Agrees with a dialer on one of `protocols`, and resolves with it when the handshake may start. A connection joins
 * the queue only once the handshake's first bytes are there, so one that stays silent costs no turn and no keys.
 */
export function awaitHandshake(connection: MessageStream, protocols: string[], queue: HandshakeQueue): Promise<string> {
  return new Promise((resolve, reject) => {
    const negotiated = Object.assign(connection, { protocol: '' })
    const arrival = queue.noteArrival()
    let leaveQueue: (() => void) | undefined
    const onClose = ({ error }: { error?: Error }): void => {
      leaveQueue?.()
      reject(error ?? closedInHandshake())
    }
    const joinQueue = (): void => {
      const start = (): void => {
        connection.removeEventListener('close', onClose)
        resolve(negotiated.protocol)
      }
      leaveQueue = queue.add({ arrival, start, ...pausing(connection) })
    }
    const onFirstBytes = ({ data }: StreamMessageEvent): void => {
      connection.removeEventListener('message', onFirstBytes)
      connection.unshift(data)
      joinQueue()
    }
    if (connection.status !== 'open') throw closedInHandshake()
    connection.addEventListener('close', onClose)
    answerOffers(negotiated as Stream, offering(protocols), () => {
      if (connection.readBufferLength > 0) joinQueue()
      else connection.addEventListener('message', onFirstBytes)
    })
  })
}

/** Only a bare socket shows whether an answer has left. An opening message that came in parts has had none yet. */
function pausing(connection: MessageStream): Pick<Handshake, 'pause' | 'resume'> {
  if (!(connection instanceof SocketConnection)) return { pause: () => false, resume: () => {} }
  const negotiationBytes = connection.rawSocket.bytesWritten
  return {
    pause() {
      const isAnswered = connection.status === 'open' && connection.rawSocket.bytesWritten > negotiationBytes
      if (isAnswered) connection.sendPause()
      return isAnswered
    },
    resume: () => connection.sendResume(),
  }
}

/** The two members of a registrar that `answerOffers` asks. */
function offering(protocols: string[]): Registrar {
  const getHandler = (protocol: string): void => {
    if (!protocols.includes(protocol)) throw new Error(`${protocol} is not offered`)
  }
  return { getProtocols: () => protocols, getHandler } as Registrar
}
