import { isDeepStrictEqual } from 'node:util'
import { messageOf } from '../../../core/errors.ts'
import { inspectCertificate, type TlsCertificate } from '../../../transports/sockets/certificate-pair.ts'
import type { Host } from '../../host/create-host.ts'
import { readPemFile } from '../config/kinds.ts'
import type { FileCertificate } from '../model/schemas.ts'
import type { Journal } from './watch/journal.ts'

/** Polling also sees a link that is pointed elsewhere, as certbot and Kubernetes do it, which `fs.watch` misses. */
const POLL_MS = 10_000

type CertificateServer = Pick<Host, 'setCertificate'>

/** Keeps a host serving the certificate that is in the files of `--tls-cert` and `--tls-key`. */
export class CertificateFiles {
  readonly #host: CertificateServer
  readonly #journal: Pick<Journal, 'record'>
  #served: { pair: TlsCertificate; paths: TlsCertificate; status: FileCertificate }
  readonly #timer = setInterval(() => this.#poll(), POLL_MS).unref()

  /** The host was started with `pair`. */
  constructor(host: CertificateServer, journal: Pick<Journal, 'record'>, pair: TlsCertificate, paths: TlsCertificate) {
    this.#host = host
    this.#journal = journal
    this.#served = { pair, paths, status: describe(pair, paths) }
    this.#reportProblem()
  }

  status(): FileCertificate {
    return this.#served.status
  }

  /** Serves `pair` from the next handshake on. If it is unusable, this throws and the old one stays. */
  serve(pair: TlsCertificate, paths: TlsCertificate): void {
    const before = this.#served
    const status = describe(pair, paths)
    const isNew = !isDeepStrictEqual(pair, before.pair)
    if (isNew) {
      this.#host.setCertificate(pair)
      this.#journal.record('info', 'certificate', `serving the new ${paths.cert}, valid until ${status.expiresAt}`)
    }
    this.#served = { pair, paths, status }
    if (isNew || status.problem !== before.status.problem) this.#reportProblem()
  }

  stop(): void {
    clearInterval(this.#timer)
  }

  #poll(): void {
    const { pair, paths, status: before } = this.#served
    try {
      this.serve({ cert: readPemFile(paths.cert), key: readPemFile(paths.key) }, paths)
    } catch (error) {
      const lastError = messageOf(error)
      // The old certificate may have expired meanwhile.
      this.serve(pair, paths)
      this.#served.status.lastError = lastError
      if (lastError === before.lastError) return
      this.#journal.record('warn', 'certificate:failure', `the old certificate stays: ${lastError}`)
    }
  }

  #reportProblem(): void {
    const { problem } = this.#served.status
    if (problem) this.#journal.record('error', 'certificate:failure', problem)
  }
}

function describe(pair: TlsCertificate, paths: TlsCertificate): FileCertificate {
  const { names, expiresAt, problem } = inspectCertificate(pair, paths)
  return { path: paths.cert, names, expiresAt: expiresAt.toISOString(), problem }
}
