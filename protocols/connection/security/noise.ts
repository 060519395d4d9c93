import { type ICryptoInterface, type NoiseComponents, noise, pureJsCrypto } from '@chainsafe/libp2p-noise'
import {
  type ConnectionEncrypter,
  type Logger,
  type MessageStream,
  type PrivateKey,
  type PublicKey,
  type SecureConnectionOptions,
  type SecuredConnection,
  type StreamMuxerFactory,
  serviceCapabilities,
} from '@libp2p/interface'
import { peerIdFromPublicKey } from '@libp2p/peer-id'
import type { Uint8ArrayList } from 'uint8arraylist'
import { untilAborted } from '../../../core/signals.ts'
import { decodeLibraryKey } from './library-key.ts'
import { type Ciphers, NoiseStream } from './noise-stream.ts'

const ECDSA_NEEDS_TLS =
  'the peer has an ECDSA key, which Peerline can check only over TLS, so TLS must be offered first'

const STATIC_KEY_BYTES = 32

type Handshake = (
  messages: { read(): Promise<Uint8ArrayList>; write(message: Uint8Array | Uint8ArrayList): void },
  privateKey: Signer,
  log: Logger,
  expectedKey: PublicKey | undefined,
  options: SecureConnectionOptions,
) => Promise<Ciphers & { payload: { identityKey: Uint8Array; extensions?: { streamMuxers?: string[] } } }>

/** With private members, for which the dependency is pinned. */
interface Library {
  protocol: string
  performHandshakeInitiator: Handshake
  performHandshakeResponder: Handshake
  getStreamMuxer(offered: string[] | undefined): StreamMuxerFactory | undefined
}

type Signer = Pick<PrivateKey, 'publicKey' | 'sign'>

/**
 * `@chainsafe/libp2p-noise` for the handshake and the ciphers, with our own framing around them. The library's framing
 * finds the end of its input by throwing an error, stack trace and all, on every read, and copies each message once
 * more than it needs.
 */
export function framedNoise(
  crypto: ICryptoInterface = pureJsCrypto,
): (components: NoiseComponents) => ConnectionEncrypter {
  return (components) => {
    const library = noise({ crypto: namingEcdsa(crypto) })(components) as unknown as Library
    const signer = signingOnce(components.privateKey)
    const secure =
      (method: 'performHandshakeInitiator' | 'performHandshakeResponder') =>
      async (connection: MessageStream, options: SecureConnectionOptions = {}): Promise<SecuredConnection> => {
        const stream = new NoiseStream(connection)
        const messages = { read: stream.readHandshake.bind(stream), write: stream.writeHandshake.bind(stream) }
        const handshake = library[method](messages, signer, connection.log, options.remotePeer?.publicKey, options)
        const { payload, encrypt, decrypt } = await untilAborted(handshake, options.signal)
        stream.start({ encrypt, decrypt })
        const muxers = options.skipStreamMuxerNegotiation ? undefined : payload.extensions?.streamMuxers
        return {
          connection: stream,
          remotePeer: peerIdFromPublicKey(decodeLibraryKey(payload.identityKey)),
          streamMuxer: library.getStreamMuxer(muxers),
        }
      }
    const encrypter = {
      protocol: library.protocol,
      secureInbound: secure('performHandshakeResponder'),
      secureOutbound: secure('performHandshakeInitiator'),
    }
    return Object.assign(encrypter, {
      [serviceCapabilities]: ['@libp2p/connection-encryption', '@chainsafe/libp2p-noise'],
    })
  }
}

/** The library signs the host's static Noise key for every handshake. That key never changes, and nor need the signature. */
function signingOnce(key: PrivateKey): Signer {
  let signature: Uint8Array | undefined
  return {
    publicKey: key.publicKey,
    async sign(data) {
      signature ??= await key.sign(data)
      return signature
    },
  }
}

/** The library fails on an ECDSA key with a `TypeError`. This sees the key first, as the handshake's payload is decrypted. */
function namingEcdsa(crypto: ICryptoInterface): ICryptoInterface {
  return {
    ...crypto,
    chaCha20Poly1305Decrypt(ciphertext, nonce, associatedData, key, into) {
      const plaintext = crypto.chaCha20Poly1305Decrypt(ciphertext, nonce, associatedData, key, into)
      // Only the handshake has associated data, and it encrypts nothing but a static key and a payload.
      if (associatedData.length > 0 && plaintext.length > STATIC_KEY_BYTES && hasEcdsaKey(plaintext.subarray(0, 5))) {
        throw new Error(ECDSA_NEEDS_TLS)
      }
      return plaintext
    },
  }
}

/** The payload's field 1 is the key, whose own field 1 is its type. An ECDSA key's length takes one byte or two. */
function hasEcdsaKey([field, length = 0, ...rest]: Uint8Array): boolean {
  const [keyField, type] = length < 0x80 ? rest : rest.slice(1)
  return field === 0x0a && keyField === 0x08 && type === 3
}
