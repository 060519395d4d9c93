import { X509Certificate } from 'node:crypto'
import { createSecureContext, type SecureContext } from 'node:tls'
import { toPeerlineError } from '../../core/errors.ts'

/** A certificate chain and its key, in PEM. */
export interface TlsCertificate {
  cert: string
  key: string
}

interface Loaded {
  context: SecureContext
  leaf: X509Certificate
}

/** The certificates that a host serves over WSS: the operator's own, and beside it one that AutoTLS keeps fresh. */
export class Certificates {
  readonly #own: Loaded | undefined
  #automatic: Loaded | undefined

  constructor(own: TlsCertificate | undefined) {
    this.#own = own && load(own)
  }

  get hasOwn(): boolean {
    return this.#own !== undefined
  }

  /** Takes effect on the next handshake. */
  setAutomatic(certificate: TlsCertificate): void {
    this.#automatic = load(certificate)
  }

  /** The operator's certificate, unless only the automatic one covers `serverName`. */
  contextFor(serverName?: string): SecureContext | undefined {
    const both = [this.#own, this.#automatic].filter((loaded) => loaded !== undefined)
    const covers = ({ leaf }: Loaded): boolean =>
      !!serverName && !serverName.includes('\0') && !!leaf.checkHost(serverName)
    return (both.find(covers) ?? both[0])?.context
  }
}

function load({ cert, key }: TlsCertificate): Loaded {
  try {
    if (!cert || !key) throw new Error('it needs both cert and key, in PEM')
    return { context: createSecureContext({ cert, key }), leaf: new X509Certificate(cert) }
  } catch (error) {
    throw toPeerlineError(error, 'invalid-argument', 'the TLS certificate is unusable')
  }
}
