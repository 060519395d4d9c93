import type { X509Certificate } from 'node:crypto'

export interface Validity {
  notBeforeMs: number
  notAfterMs: number
}

/** OpenSSL takes a certificate whose dates cannot be read. That gives `undefined`. */
export function validityOf({ validFrom, validTo }: X509Certificate): Validity | undefined {
  const [notBeforeMs, notAfterMs] = [Date.parse(validFrom), Date.parse(validTo)]
  return Number.isNaN(notBeforeMs + notAfterMs) ? undefined : { notBeforeMs, notAfterMs }
}
