import { isDeepStrictEqual } from 'node:util'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Registry } from 'prom-client'
import { followProgress } from '../../autotls/client/progress.ts'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { defineProtocol } from '../../protocols/calls/definition/define.ts'
import { bytes } from '../../protocols/codecs/bytes.ts'
import { inspectCertificate, type TlsCertificate } from '../../transports/sockets/certificate-pair.ts'
import { createHost, type Host, type HostOptions } from '../host/create-host.ts'
import { ControlServer } from './api/server.ts'
import type { Declaration, Reloaded, Status } from './model/schemas.ts'
import { CertificateFiles } from './runtime/certificate-files.ts'
import { Declarations } from './runtime/declared/declarations.ts'
import type { RunningDaemon } from './runtime/running-daemon.ts'
import { checkFileLimit, followHost, totalsOf } from './runtime/watch/activity.ts'
import { History } from './runtime/watch/history.ts'
import type { Journal } from './runtime/watch/journal.ts'
import { RequestStats } from './runtime/watch/request-stats.ts'

const echo = defineProtocol({ id: '/peerline/echo/1.0.0', codec: bytes() })

/** All that a daemon is configured with. `allow`, `deny`, `declarations` and `tls` can change while it runs. */
export interface DaemonOptions extends HostOptions {
  home: string
  closeTimeoutMs: number
  declarations: Declaration[]
  /** The files that `tls` was read from, which are watched for a renewal. */
  tlsPaths?: TlsCertificate
  /** Where to serve the control API on TCP. */
  api?: Multiaddr
  /** Default: one that is kept in the home folder. */
  apiToken?: string
  /** Where to serve metrics, health and the status page. */
  metrics?: Multiaddr
}

/** Reads the configuration. `onApplied` is called once the daemon has applied it. */
export type LoadOptions = () => Promise<{ options: DaemonOptions; onApplied(): void }>

/** A host that takes commands over the socket in its home folder. */
export class Daemon implements RunningDaemon {
  readonly host: Host
  readonly journal: Journal
  readonly declared: Declarations
  readonly requests = new RequestStats()
  readonly history: History
  readonly startedAt = new Date().toISOString()
  readonly urls: Pick<Status, 'api' | 'metrics'> = {}
  /** Resolves once nothing of the daemon is left. */
  readonly ended: Promise<void>
  state: Status['state'] = 'starting'
  metrics: Registry | undefined
  certificateFiles: CertificateFiles | undefined
  readonly #options: DaemonOptions
  readonly #load: LoadOptions
  readonly #socket = new ControlServer(this, 'owner')
  readonly #ports: ControlServer[] = []
  readonly #ending = Promise.withResolvers<void>()
  #reloading: Promise<unknown> = Promise.resolve()
  #stopping: Promise<void> | undefined

  /** If the start fails, nothing is left open. */
  static async start(load: LoadOptions, journal: Journal): Promise<Daemon> {
    const { options, onApplied } = await load()
    onApplied()
    const { declarations, api, apiToken, metrics, tlsPaths, ...hostOptions } = options
    if (options.tls) inspectCertificate(options.tls, tlsPaths)
    const daemon = new Daemon(await createHost({ ...hostOptions, countTraffic: true }), options, load, journal)
    try {
      await daemon.#open()
      return daemon
    } catch (error) {
      await daemon.stop().catch(() => {})
      throw error
    }
  }

  private constructor(host: Host, options: DaemonOptions, load: LoadOptions, journal: Journal) {
    this.host = host
    this.journal = journal
    this.declared = new Declarations({ host, home: options.home, journal })
    followHost(host, journal, this.requests)
    this.history = new History(() => totalsOf(host, this.requests))
    this.ended = this.#ending.promise
    this.#options = options
    this.#load = load
  }

  /** Applies the settings that can change while it runs. If any new setting is bad, all the old ones stay. */
  reload(): Promise<Reloaded> {
    const reloading = this.#reloading.then(() => this.#reload())
    this.#reloading = reloading.catch((error) =>
      this.journal.record('error', 'reload:failure', `the old settings stay: ${messageOf(error)}`),
    )
    return reloading
  }

  /** Lets tunnels and then requests finish for a bounded time, and frees the home. Safe to call twice. */
  stop(): Promise<void> {
    this.#stopping ??= this.#stop()
    return this.#stopping
  }

  async #open(): Promise<void> {
    const { home, declarations, api, metrics, tls, tlsPaths } = this.#options
    checkFileLimit(this.journal, this.#options.maxConnections)
    if (tls && tlsPaths) this.certificateFiles = new CertificateFiles(this.host, this.journal, tls, tlsPaths)
    if (this.host.autoTls) {
      followProgress(this.host.autoTls, ({ level, step, message }) =>
        this.journal.record(level, 'autotls', message, { step }),
      )
    }
    await this.host.handle(echo, (request) => request)
    await this.declared.open(declarations)
    if (metrics) {
      const { rebindingGuard } = await import('./api/guards.ts')
      this.metrics = (await import('./api/metrics.ts')).createMetrics(this)
      this.urls.metrics = await this.#listen(new ControlServer(this, 'monitor', rebindingGuard), metrics)
    }
    if (api) {
      const { apiToken, tokenGuard } = await import('./api/guards.ts')
      const guard = tokenGuard(await apiToken(home, this.#options.apiToken))
      this.urls.api = await this.#listen(new ControlServer(this, 'admin', guard), api)
    }
    await this.#socket.listenInHome(home)
    this.state = 'ready'
  }

  #listen(server: ControlServer, address: Multiaddr): Promise<string> {
    this.#ports.push(server)
    return server.listenOnTcp(address)
  }

  async #reload(): Promise<Reloaded> {
    if (this.state !== 'ready') throw new PeerlineError('host-closed', `the daemon is ${this.state}`)
    const { options, onApplied } = await this.#load()
    const { tls, tlsPaths } = options
    if (tls) inspectCertificate(tls, tlsPaths)
    // This is the last step that can fail, and it undoes itself if it does.
    await this.declared.configure(options.declarations)
    const reloaded = ['allow', 'deny', 'declarations', 'tlsPaths']
    if (tls && tlsPaths && this.certificateFiles) {
      this.certificateFiles.serve(tls, tlsPaths)
      reloaded.push('tls')
    }
    await this.host.setAccess({ allow: options.allow, deny: options.deny })
    onApplied()
    const names = Object.keys({ ...this.#options, ...options }) as (keyof DaemonOptions)[]
    const needsRestart = names
      .filter((name) => !reloaded.includes(name))
      .filter((name) => !isDeepStrictEqual(this.#options[name], options[name]))
    const rest = needsRestart.length > 0 ? `; a restart is needed for ${needsRestart.join(', ')}` : ''
    this.journal.record(rest ? 'warn' : 'info', 'reloaded', `reloaded the configuration${rest}`, { needsRestart })
    return { needsRestart }
  }

  async #stop(): Promise<void> {
    const level = this.state === 'ready' ? 'info' : 'debug'
    this.state = 'stopping'
    this.history.stop()
    this.certificateFiles?.stop()
    this.journal.record(level, 'stopping', `stopping, with ${this.host.pendingRequests().length} requests running`)
    try {
      // The socket goes before the lock does, so that it is never the next daemon's that is removed.
      await this.#socket.stopListening()
      await this.declared.close(this.#options.closeTimeoutMs)
    } finally {
      await this.host.close().finally(() => {
        this.journal.record(level, 'stopped', 'stopped')
        // Not awaited, as whoever asked over HTTP for this stop is yet to be answered.
        const closing = [this.#socket, ...this.#ports].map((server) => server.close())
        void Promise.allSettled(closing).then(() => this.#ending.resolve())
      })
    }
  }
}
