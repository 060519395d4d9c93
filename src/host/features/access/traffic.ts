import type { Connection, Metrics, MultiaddrConnection } from '@libp2p/interface'
import type { AbstractMultiaddrConnection } from '@libp2p/utils'
import { isRelayed } from '../../../../transports/dial/address.ts'
import { SocketConnection } from '../../../../transports/sockets/socket-connection.ts'

/** Bytes on sockets, including handshakes and encryption. QUIC's are not counted. */
export interface Traffic {
  sentBytes: number
  receivedBytes: number
}

const ignore = (): void => {}
const instrument = { update: ignore, increment: ignore, decrement: ignore, observe: ignore, reset: ignore }
const register = (): never => ({ ...instrument, timer: () => ignore }) as never

/** Counts the bytes of each connection, and of all since the start. */
export class TrafficCounter {
  readonly total: Traffic = { sentBytes: 0, receivedBytes: 0 }
  readonly metrics = watchingMetrics((connection) => this.#track(connection))
  /** The key is the one object that a connection shares with its socket. */
  readonly #each = new WeakMap<Connection['timeline'], Traffic>()

  of({ timeline }: Connection): Traffic | undefined {
    return this.#each.get(timeline)
  }

  #track(connection: MultiaddrConnection): void {
    // A relayed connection's bytes are counted on the connection to its relay.
    if (isRelayed(connection.remoteAddr)) return
    const own = { sentBytes: 0, receivedBytes: 0 }
    this.#each.set(connection.timeline, own)
    const count = (direction: keyof Traffic, bytes: number): void => {
      own[direction] += bytes
      this.total[direction] += bytes
    }
    if (!(connection instanceof SocketConnection)) return watchBytes(connection as AbstractMultiaddrConnection, count)
    // Under TLS the connection sees only plaintext, so the socket is asked whenever something has passed.
    const socket = connection.rawSocket
    const update = (): void => {
      count('sentBytes', socket.bytesWritten - own.sentBytes)
      count('receivedBytes', socket.bytesRead - own.receivedBytes)
    }
    watchBytes(connection, update)
    connection.addEventListener('close', update)
  }
}

/** libp2p shows its raw connections to a metrics component alone, so this is one that measures nothing else. */
function watchingMetrics(trackMultiaddrConnection: Metrics['trackMultiaddrConnection']): Metrics {
  return {
    trackMultiaddrConnection,
    trackProtocolStream: ignore,
    registerMetric: register,
    registerMetricGroup: register,
    registerCounter: register,
    registerCounterGroup: register,
    registerHistogram: register,
    registerHistogramGroup: register,
    registerSummary: register,
    registerSummaryGroup: register,
    traceFunction: <Traced>(_name: string, traced: Traced) => traced,
    createTrace: ignore,
  }
}

/** It wraps methods of this one object, since a `message` listener would take bytes that the handshake is yet to read. */
function watchBytes(
  connection: AbstractMultiaddrConnection,
  count: (direction: keyof Traffic, bytes: number) => void,
): void {
  const { onData, sendData } = connection
  count('receivedBytes', connection.readBufferLength)
  connection.onData = (data) => {
    count('receivedBytes', data.byteLength)
    onData.call(connection, data)
  }
  connection.sendData = (data) => {
    const result = sendData.call(connection, data)
    count('sentBytes', result.sentBytes)
    return result
  }
}
