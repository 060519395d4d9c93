/** libp2p's TLS handshake: https://github.com/libp2p/specs/blob/master/tls/tls.md */
import { constants } from 'node:crypto'
import type { Duplex } from 'node:stream'
import { connect, createSecureContext, type SecureContext, TLSSocket } from 'node:tls'
import {
  type ConnectionEncrypter,
  type MessageStream,
  type PrivateKey,
  type SecureConnectionOptions,
  type SecuredConnection,
  serviceCapabilities,
  type Upgrader,
} from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { untilAborted } from '../../../../core/signals.ts'
import { afterThisTurn } from '../../../../core/turns.ts'
import { canReadBeneathTls } from '../../../../transports/sockets/beneath-tls.ts'
import { Preamble } from '../../../../transports/sockets/preamble.ts'
import { SocketConnection } from '../../../../transports/sockets/socket-connection.ts'
import { closedInHandshake } from '../../streams/stream-failure.ts'
import { createCertificate } from './certificate.ts'
import { toDuplex } from './stream-duplex.ts'
import { CertificateVerifier } from './verifier.ts'

const DAY_MS = 24 * 3600 * 1000
/** A certificate is valid for this long before and after it is made, which leaves room for a peer's wrong clock. */
const VALID_AROUND_MS = 365 * DAY_MS
const RENEW_AFTER_MS = 30 * DAY_MS
/** The ALPN name that leaves the muxer to be negotiated afterwards. */
const NO_EARLY_MUXER = 'libp2p'
const CIPHERS = 'TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256'

export interface TlsComponents {
  privateKey: PrivateKey
  upgrader: Upgrader
}

/**
 * In place of `@libp2p/tls`, which makes a key and a certificate for each connection, runs TLS over a JavaScript
 * stream, and refuses the certificates of py-libp2p and of ECDSA peers.
 */
export function nativeTls(components: TlsComponents): ConnectionEncrypter {
  return new TlsEncrypter(components)
}

class TlsEncrypter implements ConnectionEncrypter {
  readonly protocol = '/tls/1.0.0'
  readonly [serviceCapabilities] = ['@libp2p/connection-encryption']
  readonly #components: TlsComponents
  readonly #verifier = new CertificateVerifier()
  #own: { context: Promise<SecureContext>; madeAtMs: number } | undefined

  constructor(components: TlsComponents) {
    this.#components = components
  }

  secureInbound(connection: MessageStream, options: SecureConnectionOptions = {}): Promise<SecuredConnection> {
    return this.#secure(connection, true, options)
  }

  secureOutbound(connection: MessageStream, options: SecureConnectionOptions = {}): Promise<SecuredConnection> {
    return this.#secure(connection, false, options)
  }

  /** The upgrader compares `remotePeer` with the id that was dialed, and its error names both. */
  async #secure(
    beneath: MessageStream,
    isServer: boolean,
    options: SecureConnectionOptions,
  ): Promise<SecuredConnection> {
    const muxers = options.skipStreamMuxerNegotiation ? undefined : this.#components.upgrader.getStreamMuxers()
    const settings = {
      secureContext: await this.#context(),
      ALPNProtocols: [...(muxers?.keys() ?? []), NO_EARLY_MUXER],
      requestCert: true,
      // No authority signs these certificates. The verifier checks them before any data is read.
      rejectUnauthorized: false,
    }
    const preamble = beneath instanceof SocketConnection && Preamble.awaitedOn(beneath)
    if (preamble && !canReadBeneathTls()) await untilAborted(preamble.settled, options.signal)
    if (beneath.status !== 'open') throw closedInHandshake()
    const { connection, socket } = startTls(beneath, (raw) =>
      isServer ? new TLSSocket(raw, { ...settings, isServer }) : connect({ ...settings, socket: raw }),
    )
    try {
      await untilAborted(handshake(connection, socket), options.signal)
      releaseAlpnList(socket)
      const remotePeer = await this.#verifier.verify(socket.getPeerX509Certificate())
      return { connection, remotePeer, streamMuxer: muxers?.get(socket.alpnProtocol || NO_EARLY_MUXER) }
    } catch (error) {
      connection.abort(error as Error)
      throw error
    }
  }

  /** All connections share one certificate. It is replaced when it is old, or when the clock has been set far back. */
  #context(): Promise<SecureContext> {
    const nowMs = Date.now()
    if (this.#own === undefined || Math.abs(nowMs - this.#own.madeAtMs) > RENEW_AFTER_MS) {
      this.#own = { context: createContext(this.#components.privateKey, nowMs), madeAtMs: nowMs }
      this.#own.context.catch(() => {
        this.#own = undefined
      })
    }
    return this.#own.context
  }
}

async function createContext(hostKey: PrivateKey, nowMs: number): Promise<SecureContext> {
  const validity = { notBeforeMs: nowMs - VALID_AROUND_MS, notAfterMs: nowMs + VALID_AROUND_MS }
  return createSecureContext({
    ...(await createCertificate(hostKey, validity)),
    // Without this, Node loads its list of public authorities.
    ca: [],
    minVersion: 'TLSv1.3',
    ciphers: CIPHERS,
    // A resumed session would skip the certificates. Making tickets also parses the peer's certificate twice more.
    secureOptions: constants.SSL_OP_NO_TICKET,
  })
}

/** TLS runs on the socket itself where there is one, so that no ciphertext passes through JavaScript. */
function startTls(
  beneath: MessageStream,
  wrap: (raw: Duplex) => TLSSocket,
): { connection: MessageStream; socket: TLSSocket } {
  if (beneath instanceof SocketConnection) return { connection: beneath, socket: beneath.wrapSocket(wrap) }
  const socket = wrap(toDuplex(beneath))
  const { direction, log } = beneath
  const connection = new SocketConnection(socket, { remoteAddr: multiaddr(), direction, log })
  connection.addEventListener('close', ({ error }) => {
    if (error) beneath.abort(error)
    else beneath.close().catch((failure: Error) => beneath.abort(failure))
  })
  return { connection, socket }
}

function handshake(connection: MessageStream, socket: TLSSocket): Promise<void> {
  // An accepting socket that no `tls.Server` made reports a corrupt record by this event alone, and stays open.
  socket.on('_tlsError', (error: Error) => connection.abort(error))
  return new Promise((resolve, reject) => {
    const onClose = ({ error }: { error?: Error }): void => reject(error ?? closedInHandshake())
    connection.addEventListener('close', onClose)
    const finish = (): void => {
      connection.removeEventListener('close', onClose)
      resolve()
    }
    // Node emits this from inside OpenSSL. Code that closed the socket there would free what OpenSSL is still using.
    socket.once('secure', () => afterThisTurn(finish))
  })
}

/** Node keeps its copy of the list with the socket, and that copy keeps 8 KiB of the buffer pool alive. */
function releaseAlpnList(socket: TLSSocket): void {
  const { _tlsOptions: options } = socket as { _tlsOptions?: { ALPNProtocols?: unknown } }
  if (options) options.ALPNProtocols = undefined
}
