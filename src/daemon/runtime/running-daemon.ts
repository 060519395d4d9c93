import { isDeepStrictEqual } from 'node:util'
import type { Registry } from 'prom-client'
import { followProgress } from '../../../autotls/client/progress.ts'
import { messageOf, PeerlineError } from '../../../core/errors.ts'
import { defineProtocol } from '../../../protocols/calls/definition/define.ts'
import { bytes } from '../../../protocols/codecs/bytes.ts'
import { inspectCertificate } from '../../../transports/sockets/certificate-pair.ts'
import type { Host } from '../../host/create-host.ts'
import type { LoadOptions } from '../config/loader.ts'
import { inSettingNames } from '../config/names.ts'
import type { DaemonOptions } from '../config/options.ts'
import { describeOverride } from '../model/figures.ts'
import { type HostGuards, hostOpenings } from '../model/openings.ts'
import type { Reloaded, Status } from '../model/schemas.ts'
import { CertificateFiles } from './certificate-files.ts'
import { Declarations } from './declared/declarations.ts'
import { checkFileLimit, followHost, totalsOf } from './watch/activity.ts'
import { History } from './watch/history.ts'
import type { Journal } from './watch/journal.ts'
import { Paths } from './watch/paths.ts'
import { RequestStats } from './watch/request-stats.ts'

const echo = defineProtocol({ id: '/peerline/echo/1.0.0', codec: bytes() })

/** A daemon without its HTTP listeners: all that routes, metrics and the status page see. */
export abstract class RunningDaemon {
  readonly host: Host
  /** As they were at the start. */
  readonly options: DaemonOptions
  readonly journal: Journal
  readonly declared: Declarations
  readonly requests = new RequestStats()
  readonly history: History
  readonly paths: Paths
  readonly startedAt = new Date().toISOString()
  readonly urls: Pick<Status, 'api' | 'metrics'> = {}
  state: Status['state'] = 'starting'
  metrics: Registry | undefined
  certificateFiles: CertificateFiles | undefined
  readonly #load: LoadOptions
  #guards: HostGuards
  #reloading: Promise<unknown> = Promise.resolve()

  protected constructor(host: Host, options: DaemonOptions, load: LoadOptions, journal: Journal) {
    this.host = host
    this.options = options
    this.journal = journal
    const { home, tunnelResumeMs } = options
    this.declared = new Declarations({ host, home, journal, tunnelResumeMs }, options.temporaryNames)
    followHost(host, journal, this.requests)
    this.history = new History(() => totalsOf(host, this.requests))
    this.paths = new Paths(host, journal)
    this.#load = load
    this.#guards = options
    journal.warnOfAccess(hostOpenings({}, options))
  }

  /** Lets tunnels and then requests finish for a bounded time, and frees the home. Safe to call twice. */
  abstract stop(): Promise<void>

  /** Applies the settings that can change while it runs. If any new setting is bad, all the old ones stay. */
  reload(): Promise<Reloaded> {
    const reloading = this.#reloading.then(() => this.#reload())
    this.#reloading = reloading.catch((error) =>
      this.journal.record('error', 'reload:failure', `the old settings stay: ${inSettingNames(messageOf(error))}`),
    )
    return reloading
  }

  protected async openServices(): Promise<void> {
    const { declarations, tls, tlsPaths } = this.options
    checkFileLimit(this.journal, this.options.maxConnections)
    if (tls && tlsPaths) this.certificateFiles = new CertificateFiles(this.host, this.journal, tls, tlsPaths)
    if (this.host.autoTls) {
      followProgress(this.host.autoTls, ({ level, step, message }) =>
        this.journal.record(level, 'autotls', message, { step }),
      )
    }
    await this.host.handle(echo, (request) => request)
    await this.declared.open(declarations)
  }

  async #reload(): Promise<Reloaded> {
    if (this.state !== 'ready') throw new PeerlineError('host-closed', `the daemon is ${this.state}`)
    const { options, overridden = [], changed = [], idle = [], onApplied } = await this.#load()
    const { tls, tlsPaths, allow, deny } = options
    if (tls) inspectCertificate(tls, tlsPaths)
    // This is the last step that can fail, and it undoes itself if it does.
    const serviceWarnings = await this.declared.configure(options.declarations)
    const reloaded = ['allow', 'deny', 'declarations', 'tlsPaths']
    if (tls && tlsPaths && this.certificateFiles) {
      this.certificateFiles.serve(tls, tlsPaths)
      reloaded.push('tls')
    }
    onApplied()
    const warnings = [...(await this.#setAccess({ allow, deny })), ...serviceWarnings, ...idle]
    for (const message of idle) this.journal.record('warn', 'config', message)
    const names = Object.keys({ ...this.options, ...options }) as (keyof DaemonOptions)[]
    const needsRestart = names
      .filter((name) => !reloaded.includes(name))
      .filter((name) => !isDeepStrictEqual(this.options[name], options[name]))
    const unapplied: Reloaded = { needsRestart }
    if (overridden.length > 0) unapplied.overridden = overridden
    const notes = overridden.map(describeOverride)
    if (needsRestart.length > 0) {
      unapplied.restartFor = changed.length > 0 ? changed : needsRestart
      notes.unshift(`a restart is needed for ${unapplied.restartFor.join(', ')}`)
    }
    const message = ['reloaded the configuration', ...notes].join('; ')
    this.journal.record(notes.length > 0 ? 'warn' : 'info', 'reloaded', message, unapplied)
    return warnings.length > 0 ? { ...unapplied, warnings } : unapplied
  }

  /** Logs what the new lists open, and gives the same lines. */
  async #setAccess(lists: Pick<HostGuards, 'allow' | 'deny'>): Promise<string[]> {
    const before = this.#guards
    this.#guards = { ...before, ...lists }
    const openings = hostOpenings(before, this.#guards)
    this.journal.warnOfAccess(openings)
    await this.host.setAccess(lists)
    return openings
  }
}
