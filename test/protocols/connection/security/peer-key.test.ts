import { generateKeyPairSync } from 'node:crypto'
import { generateKeyPair, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { expect, test, vi } from 'vitest'
import { PeerIdAuthServer } from '../../../../autotls/auth/server.ts'
import { encodeBytes, formatHeader, newChallenge } from '../../../../autotls/auth/wire.ts'
import { decodePublicKey } from '../../../../protocols/connection/security/peer-key.ts'
import { failureOf, startHost, startServer, startStock } from '../../../support/hosts.ts'
import { closed } from '../../../support/sockets.ts'
import { forge, POINT_AT_INFINITY } from './certificates.ts'
import { dialRaw, listenRaw } from './raw-tls.ts'

const ecdsa = (raw) => ({ type: 'ECDSA', raw })
const keyInfoOn = (namedCurve) =>
  generateKeyPairSync('ec', { namedCurve }).publicKey.export({ type: 'spki', format: 'der' })

test.each(['P-224', 'P-256', 'P-384', 'P-521'])('an ECDSA key on %s is read, in one encoding only', (curve) => {
  const raw = keyInfoOn(curve)
  expect(Buffer.from(decodePublicKey(publicKeyToProtobuf(ecdsa(raw))).raw)).toEqual(raw)
  const longer = Buffer.concat([raw, Buffer.of(0)])
  expect(() => decodePublicKey(publicKeyToProtobuf(ecdsa(longer)))).toThrow('ECDSA key is malformed')
})

test('an ECDSA key on another curve is refused', () => {
  expect(() => decodePublicKey(publicKeyToProtobuf(ecdsa(keyInfoOn('secp256k1'))))).toThrow('ECDSA key is malformed')
})

test('the point at infinity, on which Node 20 can abort, is refused over TLS and in peer-ID authentication', async () => {
  const publicKey = ecdsa(POINT_AT_INFINITY)
  const [host, credentials] = [await startServer(), await forge({ publicKey, sign: () => Buffer.of(0) })]
  expect((await failureOf(host.connect(await listenRaw(credentials)))).message).toContain('ECDSA key is malformed')
  await closed(await dialRaw(host, credentials))

  const hello = { 'challenge-server': newChallenge(), 'public-key': encodeBytes(publicKeyToProtobuf(publicKey)) }
  const server = new PeerIdAuthServer(await generateKeyPair('Ed25519'))
  expect(await server.authenticate(formatHeader(hello), 'broker.test')).toMatchObject({ status: 400 })
})

test('an RSA key has one id, over TLS and over Noise', async () => {
  const privateKey = await generateKeyPair('RSA', 2048)
  const address = String((await startStock({ privateKey })).getMultiaddrs()[0]).split('/p2p/')[0]
  const id = privateKey.publicKey.toCID()
  expect((await (await startHost()).connect(address)).remotePeer.toCID()).toEqual(id)
  expect(decodePublicKey(publicKeyToProtobuf(privateKey.publicKey)).toCID()).toEqual(id)

  // The library skips the algorithm's id, in which this byte lies.
  const respelled = Buffer.from(privateKey.publicKey.raw)
  respelled[10] ^= 1
  vi.spyOn(privateKey.publicKey, 'raw', 'get').mockReturnValue(respelled)
  const host = await startHost()
  expect((await failureOf(host.connect(address))).message).toContain('not in its standard encoding')
  const overTls = await listenRaw(await forge(privateKey))
  expect((await failureOf(host.connect(overTls))).message).toContain('public key is malformed')
})
