import { messageOf, PeerlineError } from '../../../../core/errors.ts'
import { byName, nameOf } from '../../model/declarations.ts'
import { serviceOpenings } from '../../model/openings.ts'
import type { Added, Declaration, ServiceStatus } from '../../model/schemas.ts'
import { reviewNames } from '../members.ts'
import { readSaved, writeSaved } from './saved-file.ts'
import type { Service, ServiceContext } from './service.ts'

const MAX_SAVED = 1024

/** Declarations by name. Only a temporary one can be in both maps, and the configured one then runs. */
interface Wanted {
  configured: Map<string, Declaration>
  saved: Map<string, Declaration>
}

/** A declaration with its running service, or with the reason that it has none. */
interface Entry {
  declaration: Declaration
  service?: Service
  error?: string
}

interface Applied {
  /** By the names that were asked for. */
  started: Map<string, Entry>
  warnings: string[]
}

type Kind = Declaration['kind']

/**
 * Runs the handlers, tunnels and kept peers of a daemon: those of its configuration, and those added through the API,
 * which it saves. Changes run one at a time. A change that fails leaves every service and connection as it was.
 */
export class Declarations {
  readonly #context: ServiceContext
  readonly #temporaryNames: string[]
  #wanted: Wanted = { configured: new Map(), saved: new Map() }
  #entries = new Map<string, Entry>()
  #queue: Promise<unknown> = Promise.resolve()
  #isClosed = false

  /** A configured declaration in `temporaryNames` holds for this run alone, so a saved one of its name is kept. */
  constructor(context: ServiceContext, temporaryNames: string[] = []) {
    this.#context = context
    this.#temporaryNames = temporaryNames
  }

  /** A saved declaration that cannot start is logged, and stays saved. A configured one that cannot is an error. */
  async open(configured: Declaration[]): Promise<void> {
    this.#wanted.saved = await readSaved(this.#context.home)
    await this.configure(configured)
    const hidden = this.#temporaryNames.filter((name) => this.#wanted.saved.has(name))
    this.#context.journal.warnOfAccess(
      hidden.map((name) => `the saved ${name} is set aside for this run, and comes back with the next daemon`),
    )
  }

  /** Gives its warnings. A saved declaration of a configured name is deleted, or it would come back unseen one day. */
  configure(declarations: Declaration[]): Promise<string[]> {
    return this.#enqueue(async ({ saved }) => {
      const configured = byName(declarations)
      const replaced = [...saved.keys()].filter((name) => configured.has(name) && !this.#temporaryNames.includes(name))
      const wanted = { configured, saved: replaced.length > 0 ? without(saved, replaced) : saved }
      const { warnings } = await this.#apply(wanted, (name) => configured.has(name))
      const notes = replaced.map((name) => `the configuration replaces the ${name} that a command added, for good`)
      this.#context.journal.warnOfAccess(notes)
      return [...notes, ...warnings]
    })
  }

  /** Adds a declaration, in place of any earlier one of its name. */
  add(declaration: Declaration): Promise<Added> {
    return this.#enqueue(async ({ configured, saved }) => {
      const asked = nameOf(declaration)
      this.#checkChangeable(asked)
      if (saved.size >= MAX_SAVED && !saved.has(asked)) {
        throw new PeerlineError('throttled', `${MAX_SAVED} handlers, tunnels and peers are saved, which is the limit`)
      }
      const wanted = { configured, saved: new Map(saved).set(asked, declaration) }
      const { started, warnings } = await this.#apply(wanted, (name) => name === asked)
      const name = nameOf(started.get(asked)?.declaration ?? declaration)
      this.#context.journal.record('info', 'added', `added ${declaration.kind} ${name}`, { name })
      const status = this.list(declaration.kind).find((each) => each.name === name) as ServiceStatus
      return warnings.length > 0 ? { ...status, warnings } : status
    })
  }

  /** Gives what was removed, or `undefined` if there is nothing of that name and kind. */
  remove(name: string, ...kinds: Kind[]): Promise<ServiceStatus | undefined> {
    return this.#enqueue(async ({ configured, saved }) => {
      const status = this.list(...kinds).find((each) => each.name === name)
      if (status === undefined) return undefined
      this.#checkChangeable(name)
      await this.#apply({ configured, saved: without(saved, [name]) }, () => false)
      this.#context.journal.record('info', 'removed', `removed ${status.declaration.kind} ${name}`, { name })
      return status
    })
  }

  list(...kinds: Kind[]): ServiceStatus[] {
    return [...this.#entries]
      .filter(([, { declaration }]) => kinds.includes(declaration.kind))
      .map(([name, { declaration, service, error }]) => ({
        name: service?.bound ? nameOf(service.bound) : name,
        source: this.#wanted.configured.has(name) ? 'config' : 'api',
        declaration: service?.bound ?? declaration,
        connections: service?.connections?.size,
        error,
      }))
  }

  /** Ends the tunnels. Handlers are left to the host, which tells their callers that it is closing. */
  async close(graceMs: number): Promise<void> {
    this.#isClosed = true
    await this.#queue
    const others = [...this.#entries.values()].filter(({ declaration }) => declaration.kind !== 'serve')
    await Promise.allSettled(
      others.map(({ service }) => service?.pause().then(() => service.connections?.end(graceMs))),
    )
  }

  #checkChangeable(name: string): void {
    if (!this.list('serve', 'expose', 'forward', 'keep').some((s) => s.name === name && s.source === 'config')) return
    throw new PeerlineError('invalid-argument', `${name} is set by the configuration. Change it there, and reload`)
  }

  #enqueue<Result>(change: (current: Wanted) => Promise<Result>): Promise<Result> {
    const done = this.#queue.then(() => {
      if (this.#isClosed) throw new PeerlineError('host-closed', 'the daemon is stopping')
      return change(this.#wanted)
    })
    this.#queue = done.catch(() => {})
    return done
  }

  /**
   * Makes what runs match `wanted`, and logs what that opens. Services that must go are only paused at first. Their
   * connections are handed on or cut last, when nothing can fail any more.
   */
  async #apply(wanted: Wanted, mustRun: (name: string) => boolean): Promise<Applied> {
    const before = [...this.#wanted.saved.values(), ...this.#wanted.configured.values()]
    const all = new Map([...wanted.saved, ...wanted.configured])
    const kept = new Map([...this.#entries].filter(([name, e]) => e.service && isSame(e.declaration, all.get(name))))
    const outgoing = [...this.#entries].filter(([name]) => !kept.has(name))
    const incoming: [string, Entry][] = []
    for (const [name, declaration] of all) {
      if (kept.has(name)) continue
      const creating = (await import('./create-service.ts')).createService(declaration, this.#context)
      incoming.push([name, { declaration, service: await (mustRun(name) ? creating : creating.catch(failOnStart)) }])
    }

    const started = new Map<string, Entry>()
    const paused: [string, Entry][] = []
    try {
      // A port that is taken is the likeliest failure, so forwards go first, while no handler has been touched.
      for (const isForward of [true, false]) {
        const isDue = ({ kind }: Declaration): boolean => (kind === 'forward') === isForward
        for (const [name, entry] of outgoing.filter(([, { declaration }]) => isDue(declaration))) {
          await entry.service?.pause()
          paused.push([name, entry])
        }
        for (const [name, entry] of incoming.filter(([, { declaration }]) => isDue(declaration))) {
          await this.#start(name, entry, mustRun(name))
          started.set(name, entry)
        }
      }
      const entries = new Map([...all.keys()].map((name) => [name, (kept.get(name) ?? started.get(name)) as Entry]))
      if (wanted.saved !== this.#wanted.saved) await this.#save(wanted, entries)
      this.#entries = entries
      this.#wanted = wanted
    } catch (error) {
      await this.#rollBack([...started.values()], paused)
      throw error
    }
    const running = [...started.values()].flatMap(({ declaration, service }) => (service ? declaration : []))
    const warnings = [...serviceOpenings(before, running), ...reviewNames(this.#context.host, running)]
    this.#context.journal.warnOfAccess(warnings)
    for (const [name, { declaration, service }] of outgoing) {
      if (service?.connections) started.get(name)?.service?.takeOver?.(declaration, service.connections)
    }
    await Promise.all(outgoing.map(([, { service }]) => service?.connections?.end(0)))
    return { started, warnings }
  }

  async #start(name: string, entry: Entry, mustRun: boolean): Promise<void> {
    try {
      await entry.service?.start()
    } catch (error) {
      if (mustRun) throw error
      await entry.service?.connections?.end(0)
      entry.service = undefined
      entry.error = messageOf(error)
      this.#context.journal.record('error', 'restore:failure', `cannot restore ${name}: ${entry.error}`, { name })
    }
  }

  async #rollBack(started: Entry[], paused: [string, Entry][]): Promise<void> {
    for (const { service } of started) await service?.pause().then(() => service.connections?.end(0))
    for (const [name, entry] of paused) await this.#start(name, entry, false)
  }

  /** A forward that asked for any port is saved, and from then on named, with the port that it got. */
  async #save({ configured, saved }: Wanted, entries: Map<string, Entry>): Promise<void> {
    for (const [asked, entry] of [...entries]) {
      const bound = entry.service?.bound
      if (bound === undefined || configured.has(asked)) continue
      entry.declaration = bound
      for (const map of [entries, saved]) map.delete(asked)
      entries.set(nameOf(bound), entry)
      saved.set(nameOf(bound), bound)
    }
    await writeSaved(this.#context.home, saved)
  }
}

const without = (saved: Wanted['saved'], names: string[]): Wanted['saved'] =>
  new Map([...saved].filter(([name]) => !names.includes(name)))

const failOnStart = (error: unknown): Service => ({ start: () => Promise.reject(error), pause: async () => {} })

/** The order of the keys makes no difference, and neither does a key without a value. */
function isSame(one: Declaration, other: Declaration | undefined): boolean {
  const keys = Object.keys({ ...one, ...other }).sort()
  return JSON.stringify(one, keys) === JSON.stringify(other, keys)
}
