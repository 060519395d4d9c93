import { z } from 'zod'
import { type Certificate, renewalId } from '../certificate.ts'
import type { Http } from '../http.ts'
import { bodyOf, fetchDirectory } from './session.ts'

const timestamp = z.iso.datetime({ offset: true }).transform((text) => Math.max(0, Date.parse(text)))
const renewalInfoSchema = z.object({
  suggestedWindow: z
    .object({ start: timestamp, end: timestamp })
    .refine(({ start, end }) => start < end, 'the window must end after its start'),
  explanationURL: z.string().optional(),
})

/** When the CA would have a certificate renewed (RFC 9773, 4.2). */
export interface RenewalInfo {
  window: [start: number, end: number]
  /** When to ask again. */
  retryAfterMs?: number
  explanationUrl?: string
}

/** Gives `undefined` if the CA makes no suggestions. It must not be asked about an expired certificate. */
export async function fetchRenewalInfo(
  http: Http,
  ca: string,
  certificate: Certificate,
  signal: AbortSignal,
): Promise<RenewalInfo | undefined> {
  const { renewalInfo: base } = await fetchDirectory(http, ca, signal)
  const id = renewalId(certificate)
  if (!base || !id) return undefined
  const response = await http(`${base.replace(/\/$/, '')}/${id}`, { method: 'GET', signal })
  const { suggestedWindow, explanationURL: explanationUrl } = bodyOf(response, renewalInfoSchema)
  return { window: [suggestedWindow.start, suggestedWindow.end], retryAfterMs: response.retryAfterMs, explanationUrl }
}
