import { BOOLEAN, checkTypes, type OptionKinds, SIGNAL, STRING } from '../../core/option-kinds.ts'
import { ContainedEvents } from './contained-events.ts'
import '../../core/polyfill.ts'
import { type PrivateKey, type Startable, serviceCapabilities, type TypedEventTarget } from '@libp2p/interface'
import { forgePeerLabel } from '../../core/address/forge-name.ts'
import { invalidArgument } from '../../core/checks.ts'
import { PeerlineError } from '../../core/errors.ts'
import { toEndpoint } from '../../transports/sockets/endpoint.ts'
import { AcmeAccount } from '../acme/account.ts'
import { createHttp, type HttpClient } from '../http.ts'
import { BrokerClient } from './broker-client.ts'
import { BrokerSubject } from './broker-subject.ts'
import { ChallengePorts } from './challenge-ports.ts'
import { DirectSubject } from './direct-subject.ts'
import { IpCertificates } from './ip-certificates.ts'
import { ManagedCertificate, type SharedParts, stopped } from './managed-certificate.ts'
import { type AutoTlsOptions, type Settings, toSettings } from './options.ts'
import { ADDRESS_CHECK_MS } from './renewal.ts'
import { Serving, type ServingComponents } from './serving.ts'
import { type AutoTlsProgress, type AutoTlsStatus, summaryOf } from './status.ts'
import { Store } from './store.ts'
import { Waiters } from './waiters.ts'

/** The events of {@link AutoTls}. */
export interface AutoTlsEvents {
  /** A step begins, the service says what it waits for, or a renewal is overdue. */
  progress: CustomEvent<AutoTlsProgress>
  /** A new certificate is being served. */
  certificate: CustomEvent<AutoTlsStatus>
  /** An attempt failed, and another will follow. The error's `data` has `step`, and any `status` and `problem`. */
  failure: CustomEvent<PeerlineError>
}

/** The service that {@link autoTls} adds to a node. */
export interface AutoTls extends TypedEventTarget<AutoTlsEvents> {
  status(): AutoTlsStatus
  /** Resolves once some valid certificate is served, however many attempts that takes. */
  ready(options?: { signal?: AbortSignal }): Promise<AutoTlsStatus>
  /**
   * Orders every certificate now, or joins the order under way. When all attempts have ended, it rejects if one failed
   * or could not begin. It overrides the backoff, but not a server's Retry-After.
   */
  renew(options?: RenewOptions): Promise<AutoTlsStatus>
}

/** What {@link AutoTls.renew} takes. */
export interface RenewOptions {
  /** Only the certificate with this name or IP. */
  name?: string
  /** Only certificates that are missing, expired or due. */
  onlyMissing?: boolean
  /** Ends the wait, but not the order. */
  signal?: AbortSignal
}

const RENEW_OPTIONS: OptionKinds<RenewOptions> = { name: STRING, onlyMissing: BOOLEAN, signal: SIGNAL }

/** What the service takes from its node. */
export interface AutoTlsComponents extends ServingComponents {
  privateKey: PrivateKey
  /** Present in a private network. */
  connectionProtector?: unknown
}

/**
 * A libp2p service that obtains certificates, serves them on the node's WebSocket ports, announces their WSS addresses
 * and renews them. Using it accepts the terms of service of the CA.
 */
export function autoTls(options: AutoTlsOptions = {}): (components: AutoTlsComponents) => AutoTls {
  const settings = toSettings(options)
  return (components) => new AutoTlsService(components, settings)
}

class AutoTlsService extends ContainedEvents<AutoTlsEvents> implements AutoTls, Startable {
  readonly [Symbol.toStringTag] = 'peerline/autotls'
  readonly [serviceCapabilities] = ['@libp2p/auto-tls']
  readonly #serving: Serving
  readonly #http: HttpClient
  /** The broker's certificate and those for names. */
  readonly #fixed: ManagedCertificate[]
  readonly #ips: IpCertificates | undefined
  readonly #awaitingCertificate = new Waiters<AutoTlsStatus>()
  #isRunning = false
  #addressTimer: NodeJS.Timeout | undefined

  constructor(node: AutoTlsComponents, settings: Settings) {
    super()
    const zone = `${forgePeerLabel(node.peerId.toString())}.${settings.domain}`
    const serving = new Serving(node, zone)
    this.#serving = serving
    this.#http = createHttp(settings)
    const shared = this.#sharedParts(settings, zone)
    const view = () => serving.view()
    const ports = new ChallengePorts(
      () => serving.certificates,
      () => listenHosts(node),
    )
    const direct = (name: string) => new DirectSubject(name, { settings, ports, view })
    const broker = new BrokerClient(this.#http, node.privateKey, settings)
    const isPrivateNetwork = () => node.connectionProtector !== undefined
    const lent = settings.usesBroker ? [new BrokerSubject({ settings, broker, zone, isPrivateNetwork, view })] : []
    this.#fixed = [...lent, ...settings.names.map(direct)].map((subject) => new ManagedCertificate(subject, shared))
    this.#ips = settings.ip ? new IpCertificates(shared, direct) : undefined
    for (const event of ['self:peer:update', 'transport:listening'] as const) {
      node.events.addEventListener(event, () => this.#addressesChanged())
    }
  }

  async start(): Promise<void> {
    if (this.#ips && this.#serving.hasStockTls) {
      const reason = "js-libp2p's WebSocket listener cannot renew an IP certificate beside one of its own"
      throw new PeerlineError('invalid-argument', `wrong AutoTLS option: ip: ${reason}`)
    }
    for (const managed of this.#fixed) await managed.load()
    await this.#ips?.load()
  }

  afterStart(): void {
    this.#isRunning = true
    for (const managed of this.#fixed) managed.start()
    this.#ips?.follow()
    if (this.#ips) this.#addressTimer = setInterval(() => this.#addressesChanged(), ADDRESS_CHECK_MS)
  }

  async beforeStop(): Promise<void> {
    this.#isRunning = false
    clearInterval(this.#addressTimer)
    this.#serving.stop()
    this.#awaitingCertificate.reject(stopped())
    await Promise.all(this.#all().map((managed) => managed.stop()))
    this.#http.closeIdle()
  }

  stop(): void {}

  status(): AutoTlsStatus {
    return summaryOf(this.#all().map((managed) => managed.status()))
  }

  async ready(options: { signal?: AbortSignal } = {}): Promise<AutoTlsStatus> {
    checkTypes('ready', options, { signal: SIGNAL })
    if (!this.#isRunning) throw stopped()
    return this.#hasValid() ? this.status() : this.#awaitingCertificate.wait(options.signal)
  }

  async renew(options: RenewOptions = {}): Promise<AutoTlsStatus> {
    checkTypes('renew', options, RENEW_OPTIONS)
    const { name, onlyMissing, signal } = options
    if (!this.#isRunning) throw stopped()
    const named = this.#all().filter(({ subject }) => name === undefined || subject.name === name)
    if (named.length === 0) {
      throw invalidArgument(
        'name',
        `one of ${this.#all()
          .map(({ subject }) => subject.name)
          .join(', ')}`,
        name,
      )
    }
    const attempts = named.filter(({ isDue }) => !onlyMissing || isDue).map((managed) => managed.renew(signal))
    await Promise.allSettled(attempts)
    await Promise.all(attempts)
    return this.status()
  }

  #all(): ManagedCertificate[] {
    return [...this.#fixed, ...(this.#ips?.current ?? [])]
  }

  #hasValid(): boolean {
    return this.#all().some(({ isValid }) => isValid)
  }

  #addressesChanged(): void {
    if (!this.#isRunning) return
    this.#ips?.follow()
    for (const managed of this.#all()) managed.addressesChanged()
    // An IP may have turned up whose certificate was stored.
    if (this.#ips?.current.some(({ isValid }) => isValid)) this.#awaitingCertificate.resolve(this.status())
  }

  #sharedParts(settings: Settings, zone: string): SharedParts {
    const onProgress = (detail: AutoTlsProgress) => void this.safeDispatchEvent('progress', { detail })
    const onDamage = (message: string) => onProgress({ step: 'store', message })
    return {
      ...{ settings, http: this.#http, serving: this.#serving, onProgress },
      account: new AcmeAccount(new Store(settings.folder, { ca: settings.ca, name: zone }, onDamage)),
      onFailure: (detail) => void this.safeDispatchEvent('failure', { detail }),
      onCertificate: () => {
        const detail = this.status()
        this.#awaitingCertificate.resolve(detail)
        this.safeDispatchEvent('certificate', { detail })
      },
    }
  }
}

/** The IPs in the node's TCP listen addresses, `0.0.0.0` and `::` included. */
function listenHosts({ addressManager }: ServingComponents): string[] {
  const sockets = addressManager.getListenAddrs().map((address) => toEndpoint(address)?.socket)
  const hosts = [...new Set(sockets.flatMap((socket) => (socket && 'host' in socket ? socket.host : [])))]
  // A wildcard and an IP of its family cannot both be bound on one port.
  const wildcardFor = (host: string) => (host.includes(':') ? '::' : '0.0.0.0')
  return hosts.filter((host) => host === wildcardFor(host) || !hosts.includes(wildcardFor(host)))
}
