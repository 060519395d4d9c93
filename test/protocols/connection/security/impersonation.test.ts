import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { expect, test, vi } from 'vitest'
import { checkDer } from '../../../../protocols/connection/security/tls/der.ts'
import { checkClaim, readClaim } from '../../../../protocols/connection/security/tls/verifier.ts'
import { failureOf, startServer } from '../../../support/hosts.ts'
import { closed } from '../../../support/sockets.ts'
import { impersonate } from './certificates.ts'
import { dialRaw, listenRaw } from './raw-tls.ts'

/** Dials a new host once, and forges a certificate from the one that it shows. */
async function forgeFromHost() {
  const victim = await startServer()
  const visit = await dialRaw(victim)
  await once(visit, 'secureConnect')
  const shown = visit.getPeerX509Certificate()
  const credentials = await impersonate(shown)
  return { victim, shown, credentials, forged: new X509Certificate(credentials.cert) }
}

test("a certificate that hides another peer's key is refused in both directions", async () => {
  const { victim, credentials } = await forgeFromHost()
  const host = await startServer({ allow: [victim.id] })
  const opened = vi.fn()
  host.libp2p.addEventListener('connection:open', opened)
  const error = await failureOf(host.connect(`${await listenRaw(credentials)}/p2p/${victim.id}`))
  expect(error.message).toContain('is malformed')
  await closed(await dialRaw(host, credentials))
  expect(opened).not.toHaveBeenCalled()
})

test('the demand for DER stops it alone, with no signature checked', async () => {
  const { forged } = await forgeFromHost()
  expect(() => readClaim(forged)).toThrow('is malformed')
})

test('the check of the proved key stops it alone, with no demand for DER', async () => {
  const { victim, shown, forged } = await forgeFromHost()
  const claim = readClaim(shown)
  expect(forged.raw.includes(claim.signature)).toBe(true)
  expect(String(await checkClaim(shown, claim))).toBe(String(victim.id))
  await expect(checkClaim(forged, claim)).rejects.toThrow('is not signed by the key that it names')
})

test.each([
  ['a tag in its long form', '3f1000', '3000'],
  ['a short length in the long form', '30810105', '30020500'],
  ['a padded length', `04820080${'00'.repeat(128)}`, `048180${'00'.repeat(128)}`],
  ['an open length', '308005000000', '30020500'],
  ['an end marker', '30020000', '30020500'],
  ['a string in pieces', '2403040161', '040161'],
  ['a primitive sequence', '1000', '3000'],
  ['a true that is not ff', '010101', '0101ff'],
  ['a padded integer', '02020001', '02020080'],
  ['a padded negative integer', '0202ff80', '0202ff7f'],
  ['an empty integer', '0200', '020100'],
  ['a padded object id', '06032a8001', '06042a818001'],
  ['an object id that stops in a number', '06022a81', '06022a01'],
  ['a fault deep inside', 'a00530033f1000', 'a00430023000'],
])('%s is not DER', (_name, loose, strict) => {
  expect(() => checkDer(Buffer.from(loose, 'hex'))).toThrow('is malformed')
  expect(() => checkDer(Buffer.from(strict, 'hex'))).not.toThrow()
})
