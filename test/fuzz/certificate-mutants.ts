/**
 * libp2p certificates that a forger has changed and then signed with its own key, so that they pass the check of the
 * self-signature. Half hold the forger's own extension, and half one that is stolen from another peer.
 */
import { createECDH, createPrivateKey, createPublicKey, sign, X509Certificate } from 'node:crypto'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { encodeElement, readElements, TAG } from '../../protocols/connection/security/tls/der.ts'
import { forge, POINT_AT_INFINITY, SPEC_CERTIFICATES, sequence } from '../protocols/connection/security/certificates.ts'
import { mutateBytes } from './mutate.ts'

const CONSTRUCTED = 0x20
const T61_STRING = 0x14
/** Places in a certificate's body. */
const [ALGORITHM, ISSUER, SUBJECT, KEY, EXTENSIONS] = [2, 3, 5, 6, 7]

const keyInfoOf = (key) => key.export({ type: 'spki', format: 'der' })

/** The same on every run, so that a case can be replayed. */
function fixedPair() {
  const [curve, secret] = [createECDH('prime256v1'), Buffer.alloc(32, 7)]
  curve.setPrivateKey(secret)
  const point = curve.getPublicKey()
  const [d, x, y] = [secret, point.subarray(1, 33), point.subarray(33)].map((bytes) => bytes.toString('base64url'))
  const privateKey = createPrivateKey({ key: { kty: 'EC', crv: 'P-256', d, x, y }, format: 'jwk' })
  return { privateKey, publicKey: keyInfoOf(createPublicKey(privateKey)) }
}

const pair = fixedPair()
const forger = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(7))
const own = new X509Certificate((await forge(forger, { pair })).cert)
const certificates = { ...SPEC_CERTIFICATES, [String(peerIdFromPrivateKey(forger))]: own }

/** The one certificate key that each peer has signed, by its id. */
export const SIGNED_KEYS = new Map(Object.entries(certificates).map(([id, { publicKey }]) => [id, publicKey]))

/** A node has a `tag`, and `children` or `content`. Its `spell` writes it, and is DER's unless it is changed. */
function toNodes(bytes) {
  return readElements(bytes).map(({ tag, content }) =>
    tag & CONSTRUCTED ? { tag, children: toNodes(content) } : { tag, content },
  )
}

function encode({ tag, children, content, spell = encodeElement }) {
  return spell(tag, children ? Buffer.concat(children.map(encode)) : content)
}

const bodyOf = ({ raw }) => toNodes(raw)[0].children[0]
const within = (node) => [node, ...(node.children ?? []).flatMap(within)]

/** BER's other ways to write an element: a long tag, a padded length, an open length, and a string in pieces. */
const SPELLINGS = [
  (tag, content) => Buffer.concat([Buffer.of(tag | 0x1f), encodeElement(tag & 0x1f, content)]),
  (tag, content) => Buffer.concat([Buffer.of(tag, 0x83, 0, content.length >> 8, content.length), content]),
  (tag, content) => Buffer.concat([Buffer.of(tag, 0x80), content, Buffer.of(0, 0)]),
  (tag, content) => encodeElement(tag | CONSTRUCTED, encodeElement(TAG.octetString, content)),
]

/** Each changes `body` in place. `victim` is the body of the certificate from which the forger steals. */
const CHANGES = [
  function respell(random, body) {
    random.pick(within(body)).spell = random.pick(SPELLINGS)
  },
  function retag(random, body) {
    random.pick(within(body).slice(1)).tag = random.pick([...Object.values(TAG), 0x05, 0x0c, 0x81, 0x82])
  },
  function changeValue(random, body) {
    const leaf = random.pick(within(body).filter(({ content }) => content))
    leaf.content = mutateBytes(random, leaf.content).subarray(0, 2000)
  },
  function rearrange(random, body, victim) {
    const { children } = random.pick([body, random.pick(within(body).filter((node) => node.children))])
    const foreign = random.pick([
      victim.children[KEY],
      victim.children[EXTENSIONS],
      victim.children[EXTENSIONS].children[0].children[0],
      toNodes(POINT_AT_INFINITY)[0],
      random.pick(within(bodyOf(own))),
    ])
    const added = random.chance(0.8) ? toNodes(encode(foreign)) : []
    children.splice(random.below(children.length + 1), random.below(2), ...added)
  },
]

/** Puts the victim's key inside a name, and spells a part of that name in a way that may make a parser lose its place. */
function hideKey(random, body, victim) {
  const name = body.children[random.pick([ISSUER, SUBJECT])]
  const parts = within(name)
  const content = Buffer.concat([random.bytes(random.below(8)), encode(victim.children[KEY])])
  Object.assign(parts.at(-1), { tag: T61_STRING, content })
  if (random.chance(0.9)) random.pick([name, random.pick(parts)]).spell = random.pick(SPELLINGS)
  if (random.chance(0.2)) Object.assign(body.children, { [ISSUER]: name, [SUBJECT]: name })
}

/** Gives the bytes of one such certificate. */
export function mutantCertificate(random) {
  const [body, victim] = [own, random.pick(Object.values(SPEC_CERTIFICATES))].map(bodyOf)
  const algorithm = encode(body.children[ALGORITHM])
  const isStolen = random.chance(0.5)
  if (isStolen) body.children[EXTENSIONS] = toNodes(encode(victim.children[EXTENSIONS]))[0]
  // The extension's value is DER too, so changes reach into it.
  const value = within(body.children[EXTENSIONS]).at(-1)
  Object.assign(value, { children: toNodes(value.content), content: undefined })
  const isHiding = random.chance(isStolen ? 0.7 : 0.1)
  if (isHiding) hideKey(random, body, victim)
  const changes = random.pick(isHiding ? [0, 0, 0, 1] : [0, 1, 1, 1, 2])
  for (let done = 0; done < changes; done++) random.pick(CHANGES)(random, body, victim)
  const signed = encode(body)
  return sequence(
    signed,
    algorithm,
    encodeElement(TAG.bitString, Buffer.of(0), sign('sha256', signed, pair.privateKey)),
  )
}
