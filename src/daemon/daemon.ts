import type { Multiaddr } from '@multiformats/multiaddr'
import { inspectCertificate } from '../../transports/sockets/certificate-pair.ts'
import { createHost, type Host } from '../host/create-host.ts'
import { ControlServer } from './api/server.ts'
import type { LoadOptions } from './config/loader.ts'
import { hostOptions } from './config/options.ts'
import { RunningDaemon } from './runtime/running-daemon.ts'
import { pendingRequestsOf } from './runtime/watch/activity.ts'
import type { Journal } from './runtime/watch/journal.ts'

/** A host that takes commands over the socket in its home folder. */
export class Daemon extends RunningDaemon {
  readonly #socket = new ControlServer(this, 'owner')
  readonly #ports: ControlServer[] = []
  readonly #ending = Promise.withResolvers<void>()
  /** Resolves once nothing of the daemon is left. */
  readonly ended = this.#ending.promise
  #stopping: Promise<void> | undefined

  /** If the start fails, nothing is left open. `prepare` runs before any handler or tunnel starts. */
  static async start(load: LoadOptions, journal: Journal, prepare?: (host: Host) => Promise<void>): Promise<Daemon> {
    const { options, warnings = [], idle = [], onApplied } = await load()
    onApplied()
    journal.warnOfAccess(warnings)
    for (const message of idle) journal.record('warn', 'config', message)
    if (options.tls) inspectCertificate(options.tls, options.tlsPaths)
    const daemon = new Daemon(await createHost(hostOptions(options)), options, load, journal)
    try {
      await prepare?.(daemon.host)
      await daemon.#open()
      return daemon
    } catch (error) {
      await daemon.stop().catch(() => {})
      throw error
    }
  }

  stop(): Promise<void> {
    this.#stopping ??= this.#stop()
    return this.#stopping
  }

  async #open(): Promise<void> {
    const { home, api, metrics } = this.options
    await this.openServices()
    if (metrics) {
      const { rebindingGuard } = await import('./api/guards.ts')
      this.metrics = (await import('./api/metrics.ts')).createMetrics(this)
      this.urls.metrics = await this.#listen(new ControlServer(this, 'monitor', rebindingGuard), metrics)
    }
    if (api) {
      const { apiToken, tokenGuard } = await import('./api/guards.ts')
      const guard = tokenGuard(await apiToken(home, this.options.apiToken))
      this.urls.api = await this.#listen(new ControlServer(this, 'admin', guard), api)
    }
    await this.#socket.listenInHome(home)
    this.state = 'ready'
  }

  #listen(server: ControlServer, address: Multiaddr): Promise<string> {
    this.#ports.push(server)
    return server.listenOnTcp(address)
  }

  async #stop(): Promise<void> {
    const level = this.state === 'ready' ? 'info' : 'debug'
    this.state = 'stopping'
    this.history.stop()
    this.certificateFiles?.stop()
    this.journal.record(level, 'stopping', `stopping, with ${pendingRequestsOf(this.host).length} requests running`)
    try {
      // The socket goes before the lock does, so that it is never the next daemon's that is removed.
      await this.#socket.stopListening()
      await this.declared.close(this.options.closeTimeoutMs)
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
