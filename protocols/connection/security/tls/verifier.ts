import { hash as hashOnce, type X509Certificate } from 'node:crypto'
import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../../../core/errors.ts'
import { type Validity, validityOf } from '../../../../core/node/certificate-dates.ts'
import { RecentMap } from '../../../../core/recent-map.ts'
import { decodePublicKey, peerIdOf } from '../peer-key.ts'
import { KEY_EXTENSION_ID, keyStatement } from './certificate.ts'
import { checkDer, contentOf, type Element, readElements, readSequence, TAG } from './der.ts'

const MAX_REMEMBERED_PEERS = 1024
/** Only this version of X.509 has extensions. OpenSSL reads them in any. */
const VERSION_3 = '020102'
/** Key usage, alternative name, basic constraints and extended key usage. None of them bears on who the peer is. */
const STANDARD_EXTENSION_IDS = ['551d0f', '551d11', '551d13', '551d25']

/**
 * Finds out whose certificate a peer has shown. A peer shows the same one on every connection, so the signatures of a
 * certificate are checked once. That the peer holds the certificate's key is proved by each TLS handshake.
 */
export class CertificateVerifier {
  /** By the host's key, so that the certificate of a peer that has restarted replaces its old one. */
  readonly #verified = new RecentMap<string, Validity & { hash: string; peer: PeerId }>(MAX_REMEMBERED_PEERS)

  async verify(certificate: X509Certificate | undefined): Promise<PeerId> {
    if (certificate === undefined) throw new PeerlineError('undecodable', 'the peer sent no TLS certificate')
    if (certificate.issuerCertificate !== undefined) throw invalid('comes with others, and must come alone')
    const claim = readClaim(certificate)
    const [key, hash] = [claim.hostKey, certificate.raw].map(sha256) as [string, string]
    let verified = this.#verified.get(key)
    if (verified?.hash !== hash) {
      const peer = await checkClaim(certificate, claim)
      const validity = validityOf(certificate)
      if (!validity) throw invalid('has dates that cannot be read')
      verified = { hash, peer, ...validity }
    }
    this.#verified.set(key, verified)
    if (Date.now() < verified.notBeforeMs) throw invalid('is not valid yet; check both clocks')
    if (Date.now() > verified.notAfterMs) throw invalid('has expired; check both clocks')
    return verified.peer
  }
}

/** What a certificate's extension says: that `hostKey`, a protobuf, has signed the certificate's key. */
export interface Claim {
  hostKey: Buffer
  signature: Buffer
}

/** Refuses a certificate that is not strict DER. */
export function readClaim(certificate: X509Certificate): Claim {
  checkDer(certificate.raw)
  const fields = readElements(contentOf(readSequence(certificate.raw)[0], TAG.sequence))
  if (contentOf(fields[0], TAG.version).toString('hex') !== VERSION_3) throw invalid('is malformed')
  const [hostKey, signature] = readSequence(findKeyExtension(fields))
  return { hostKey: contentOf(hostKey, TAG.octetString), signature: contentOf(signature, TAG.octetString) }
}

/**
 * The signed key comes from OpenSSL, because that is the key which the handshake proved. So a claim is either true or
 * refused, wherever in the certificate it was found.
 */
export async function checkClaim(certificate: X509Certificate, claim: Claim): Promise<PeerId> {
  const hostKey = decodePublicKey(claim.hostKey)
  const provedKey = (): Buffer => certificate.publicKey.export({ type: 'spki', format: 'der' })
  if (!(await holds(() => hostKey.verify(keyStatement(provedKey()), claim.signature))))
    throw invalid('is not signed by the key that it names')
  if (!(await holds(() => certificate.verify(certificate.publicKey)))) throw invalid('has a wrong self-signature')
  return peerIdOf(hostKey)
}

/** Gives the value of the libp2p extension, and refuses a critical extension that is not understood. */
function findKeyExtension(fields: Element[]): Buffer {
  const list = fields.find(({ tag }) => tag === TAG.extensions)
  const found: Buffer[] = []
  for (const extension of list ? readSequence(list.content) : []) {
    const members = readElements(contentOf(extension, TAG.sequence))
    const id = contentOf(members[0], TAG.objectId).toString('hex')
    const isCritical = members.length > 2 && contentOf(members[1], TAG.boolean)[0] !== 0
    if (id === KEY_EXTENSION_ID) found.push(contentOf(members.at(-1), TAG.octetString))
    else if (isCritical && !STANDARD_EXTENSION_IDS.includes(id)) throw invalid('has an unknown critical extension')
  }
  if (found.length !== 1) throw invalid(`has ${found.length} libp2p key extensions, and must have one`)
  return found[0] as Buffer
}

/** Checking a malformed signature or key may throw, which counts as a failed check. */
async function holds(check: () => boolean | Promise<boolean>): Promise<boolean> {
  try {
    return await check()
  } catch {
    return false
  }
}

const sha256 = (bytes: Buffer): string => hashOnce('sha256', bytes, 'base64')

function invalid(why: string): PeerlineError {
  return new PeerlineError('undecodable', `the peer's TLS certificate ${why}`)
}
