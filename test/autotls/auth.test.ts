import { generateKeyPair, generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { ClientInitiatedHandshake, ServerInitiatedHandshake } from '@libp2p/http-peer-id-auth'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import fc from 'fast-check'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { PeerIdAuthServer } from '../../autotls/auth/server.ts'
import { encodeKey, formatHeader, parseHeader, sign, verify } from '../../autotls/auth/wire.ts'

const hostname = 'example.com'
const serverKey = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(1))
const clientKey = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(2))
const ONES = 'ERERERERERERERERERERERERERERERERERERERERERE='
const THREES = 'MzMzMzMzMzMzMzMzMzMzMzMzMzMzMzMz'

test.each([
  ['server', ONES, 'UA88qZbLUzmAxrD9KECbDCgSKAUBAvBHrOCF2X0uPLR1uUCF7qGfLPc7dw3Olo-LaFCDpk5sXN7TkLWPVvuXAA=='],
  ['server', THREES, 'HQ7BJRaSpRhNCORNiALNJENdwXUyq0eM2cxNoxe-XnQw6oEAMaeYnjMYaHHjgq0XNxZmy4W2ngKUcI1CgprLCQ=='],
  ['client', ONES, 'OrwJPO4buHKJdKXP2av8PFwv3XF_-m5MqndskeVV5UzufYzBCTm7RBaFnBS1sEhuQHZSZPh9RJgN5NmLzrUrBQ=='],
])("the %s's signature of %s is the one in libp2p's specification", async (signer, challenge, signature) => {
  const [own, other] = signer === 'server' ? [serverKey, clientKey] : [clientKey, serverKey]
  const proof = { signer, challenge, verifierKey: other.publicKey, hostname }
  expect(await sign(own, proof)).toBe(signature)
  expect(await verify(own.publicKey, proof, signature.replace(/=+$/, ''))).toBe(true)
  expect(await verify(own.publicKey, { ...proof, hostname: 'example.org' }, signature)).toBe(false)
})

test('parameters are parted by commas or spaces, and those of other schemes are passed over', () => {
  const header = 'Basic realm="x", libp2p-PeerID sig="a==" bearer="b",Opaque=c, Bearer sig="d"'
  expect(parseHeader(header)).toEqual({ sig: 'a==', bearer: 'b', opaque: 'c' })
})

describe("the server, with libp2p's own client", () => {
  const server = new PeerIdAuthServer(serverKey)
  const challengeOf = async (header?) => (await server.authenticate(header, hostname)).headers['www-authenticate']
  const answerServer = async (key) =>
    new ServerInitiatedHandshake(key, hostname).answerServerChallenge(await challengeOf())

  test.each(['Ed25519', 'secp256k1', 'RSA'])('completes both handshakes with a key of type %s', async (type) => {
    const key = await generateKeyPair(type)
    const mine = new ClientInitiatedHandshake(key, hostname)
    const theirs = new ServerInitiatedHandshake(key, hostname)
    const answers = [
      [mine, await mine.verifyServer(await challengeOf(mine.getChallenge()))],
      [theirs, await theirs.answerServerChallenge(await challengeOf())],
    ]
    for (const [handshake, answer] of answers) {
      const { peer, headers } = await server.authenticate(answer, hostname)
      const withBearer = await server.authenticate(
        await handshake.decodeBearerToken(headers['authentication-info']),
        hostname,
      )
      expect([String(peer), String(withBearer.peer)]).toEqual(Array(2).fill(String(peerIdFromPrivateKey(key))))
    }
  })

  test("refuses a client that names another's key", async () => {
    const params = parseHeader(await answerServer(await generateKeyPair('Ed25519')))
    const forged = formatHeader({ ...params, 'public-key': encodeKey(clientKey.publicKey) })
    expect(await server.authenticate(forged, hostname)).toMatchObject({ status: 401 })
  })

  test('refuses an opaque as a bearer, since anybody can get one for any key', async () => {
    const { opaque } = parseHeader(await challengeOf(new ClientInitiatedHandshake(clientKey, hostname).getChallenge()))
    expect(await server.authenticate(formatHeader({ bearer: opaque }), hostname)).toMatchObject({ status: 401 })
  })

  test('refuses what was issued by another process, for another host, or too long ago', async () => {
    const answer = await answerServer(clientKey)
    const { bearer } = parseHeader((await server.authenticate(answer, hostname)).headers['authentication-info'])
    const statuses = (at, host) =>
      Promise.all(
        [answer, formatHeader({ bearer })].map(async (header) => (await at.authenticate(header, host)).status),
      )
    expect(await statuses(new PeerIdAuthServer(serverKey), hostname)).toEqual([401, 401])
    expect(await statuses(server, 'example.org')).toEqual([401, 401])
    onTestFinished(() => void vi.useRealTimers())
    vi.setSystemTime(Date.now() + 6 * 60_000)
    expect(await statuses(server, hostname)).toEqual([401, undefined])
    vi.setSystemTime(Date.now() + 55 * 60_000)
    expect(await statuses(server, hostname)).toEqual([401, 401])
  })

  test('refuses an ECDSA key, which it could not dial', async () => {
    const hello = new ClientInitiatedHandshake(await generateKeyPair('ECDSA'), hostname).getChallenge()
    expect(await server.authenticate(hello, hostname)).toMatchObject({ status: 400 })
  })

  test('signs no short challenge, and reads no long header', async () => {
    const hello = { 'public-key': encodeKey(clientKey.publicKey) }
    for (const challenge of ['short', 'x'.repeat(2048)]) {
      const outcome = await server.authenticate(formatHeader({ ...hello, 'challenge-server': challenge }), hostname)
      expect(outcome).toEqual({ status: 400, headers: {} })
    }
  })

  test('refuses any header that is made up, without throwing', async () => {
    const names = fc.constantFrom('challenge-server', 'public-key', 'sig', 'opaque', 'bearer', '__proto__')
    const values = fc.oneof(fc.string(), fc.base64String({ minLength: 44, maxLength: 120 }))
    const property = fc.asyncProperty(fc.dictionary(names, values), async (params) => {
      expect([400, 401]).toContain((await server.authenticate(formatHeader(params), hostname)).status)
    })
    await fc.assert(property, { seed: 401, numRuns: 200 })
  })
})
