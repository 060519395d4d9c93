import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../core/errors.ts'
import { backgroundTimeout, untilAborted } from '../../core/signals.ts'
import { type ParsedTarget, parseTarget, type Target } from '../../transports/dial/target.ts'
import { hasManyMessages } from './definition/protocol.ts'
import { type Attempt, isAboutPeer, Member, Standing } from './group-member.ts'
import type { MaybePromise } from './model/coding.ts'
import type { GroupCall, GroupHost, GroupRoute } from './model/retries.ts'

/** How long a search for peers stays fresh: while some of them work, and while none does. */
const SEARCH_INTERVAL_MS = 60_000
const URGENT_SEARCH_INTERVAL_MS = 1000
/** A call that is still unsent after this long moves to a member that is ready. */
const MOVE_AFTER_MS = 200
/** A call that was sent is watched for this long, since a refusal can put it back in a queue. */
const REFUSAL_WAIT_MS = 5000
const SWEEP_INTERVAL_MS = 100
/** Members are dialed in the background this many at a time, until `MAX_CONNECTED` are connected. */
const DIALS_AT_ONCE = 8
const MAX_CONNECTED = 64
/** While calls wait and no member is ready, each sweep starts `DIALS_AT_ONCE` more, up to this many. */
const MAX_URGENT_DIALS = 64
/** Ends an attempt with no verdict on its member. No caller sees it. */
const MOVED = new PeerlineError('aborted', 'the call moves to another member of its group')

/** Peers that serve the same protocols. Each call goes to the ready one with the fewest calls in flight. */
export class Group {
  readonly #search: (() => Promise<PeerId[]>) | undefined
  readonly #named: readonly Member[]
  readonly #list: (() => readonly string[]) | undefined
  #listed: readonly string[] = []
  #found: readonly PeerId[] = []
  /** The attempts that may be unsent, each with the members that its call has tried. */
  readonly #young = new Map<Attempt, ReadonlySet<Member>>()
  #members: readonly Member[]
  #choiceCount = 0
  #searching: Promise<void> | undefined
  #searchedAtMs = Number.NEGATIVE_INFINITY
  #sweepTimer: ReturnType<typeof setTimeout> | undefined

  /** `search` finds further members, at the first call and then from time to time. `list` gives others for each call. */
  constructor(peers: readonly Target[], search?: () => Promise<PeerId[]>, list?: () => readonly string[]) {
    this.#list = list
    this.#named = peers.map((peer) => new Member(parseTarget(peer)))
    this.#members = this.#named
    this.#search = search
  }

  /** For one call. It tries each peer once before it counts as a retry. */
  route(): GroupRoute {
    const tried = new Set<Member>()
    let current: Attempt | undefined
    const take = (call: GroupCall, host: GroupHost): MaybePromise<ParsedTarget> => {
      const attempt = this.#begin(call, host, tried)
      const { member } = attempt
      current = attempt
      tried.add(member)
      const dialing = member.isConnected ? undefined : member.dial(host.dialer)
      this.#dialOthers(host, DIALS_AT_ONCE)
      if (dialing === undefined) return member.target
      return new Promise((resolve, reject) => {
        attempt.chooseAgain = () => {
          onAttemptEnd(MOVED)
          resolve(take(call, host))
        }
        dialing.then(() => {
          attempt.chooseAgain = undefined
          resolve(member.target)
        }, reject)
      })
    }
    const onAttemptEnd = (error: PeerlineError | undefined): boolean => {
      if (current === undefined) return false
      this.#young.delete(current)
      current.member.onEnd(current, error)
      if (error === MOVED) tried.delete(current.member)
      current = undefined
      if (error === undefined || error === MOVED) return error === MOVED
      return isAboutPeer(error) && this.#members.some((member) => !tried.has(member))
    }
    const choose: GroupRoute['choose'] = (call, host) => {
      const listed = this.#list?.() ?? this.#listed
      if (listed !== this.#listed) this.#regroup(listed, this.#found)
      const searching = this.#searchIfDue(tried)
      // A throw here would leave the call pending until its timeout.
      if (!searching && this.#members.length === 0)
        return Promise.reject(new PeerlineError('dial-failed', 'this host has no members'))
      return searching ? untilAborted(searching, call.signal).then(() => take(call, host)) : take(call, host)
    }
    return { choose, onAttemptEnd }
  }

  #begin(call: GroupCall, host: GroupHost, tried: ReadonlySet<Member>): Attempt {
    const [isLong, startedAtMs] = [hasManyMessages(call.protocol), performance.now()]
    for (const member of this.#members) member.findConnection(host.dialer, host.ownId)
    const member = this.#choose(tried, isLong, startedAtMs)
    const attempt = { call, member, isLong, startedAtMs, chooseAgain: undefined }
    member.lastChosen = ++this.#choiceCount
    member.onStart(attempt)
    this.#young.set(attempt, tried)
    this.#sweepTimer ??= backgroundTimeout(() => this.#sweep(host), SWEEP_INTERVAL_MS)
    return attempt
  }

  /** If every peer rests, the one whose rest ends first is tried, so a group never refuses to try. */
  #choose(tried: ReadonlySet<Member>, isLong: boolean, nowMs: number): Member {
    const untried = this.#members.filter((member) => !tried.has(member))
    const candidates = untried.length > 0 ? untried : this.#members
    if (candidates.length === 0) throw new PeerlineError('dial-failed', 'no peer was found that serves the protocol')
    const compare = (a: Member, b: Member): number =>
      a.standing(nowMs) - b.standing(nowMs) ||
      Math.max(a.restsUntilMs, nowMs) - Math.max(b.restsUntilMs, nowMs) ||
      a.inFlight(isLong) - b.inFlight(isLong) ||
      a.lastChosen - b.lastChosen
    return candidates.reduce((best, member) => (compare(member, best) < 0 ? member : best))
  }

  #dialOthers({ dialer }: GroupHost, maxDialing: number): void {
    if (this.#members.every(({ isConnected }) => isConnected)) return
    const nowMs = performance.now()
    const unconnected = this.#members.filter(({ isConnected }) => !isConnected)
    const dialingCount = unconnected.filter(({ dialing }) => dialing).length
    const missingCount = MAX_CONNECTED - (this.#members.length - unconnected.length)
    const room = Math.min(DIALS_AT_ONCE, Math.min(maxDialing, missingCount) - dialingCount)
    // Those that have never failed go first.
    const due = unconnected.filter(({ dialing, restsUntilMs }) => !dialing && nowMs >= restsUntilMs)
    due.sort((a, b) => a.restsUntilMs - b.restsUntilMs)
    for (const member of due.slice(0, Math.max(0, room))) member.dial(dialer).catch(() => {})
  }

  /** Moves the newer half of the calls that wait. Moving them all would only move the queue. */
  #sweep(host: GroupHost): void {
    const nowMs = performance.now()
    const waiting: [Attempt, ReadonlySet<Member>][] = []
    for (const [attempt, tried] of this.#young) {
      const [ageMs, { progress }] = [nowMs - attempt.startedAtMs, attempt.call]
      if (progress === 'unsent' && ageMs >= MOVE_AFTER_MS) waiting.push([attempt, tried])
      else if (progress === 'answered' || ageMs > REFUSAL_WAIT_MS) this.#young.delete(attempt)
    }
    for (const [{ member }] of waiting) member.onBackedUp(nowMs)
    const ready = this.#members.filter((member) => member.standing(nowMs) === Standing.READY)
    if (waiting.length > 0 && ready.length === 0) this.#dialOthers(host, MAX_URGENT_DIALS)
    const movable = waiting.filter(([, tried]) => ready.some((member) => !tried.has(member)))
    for (const [{ call, chooseAgain }] of movable.slice(Math.floor(movable.length / 2)).reverse()) {
      if (chooseAgain === undefined) call.withdraw(MOVED)
      else chooseAgain()
    }
    this.#sweepTimer = this.#young.size > 0 ? backgroundTimeout(() => this.#sweep(host), SWEEP_INTERVAL_MS) : undefined
  }

  /** Gives a promise only if the call has to wait for the search, having nobody else to go to. */
  #searchIfDue(tried: ReadonlySet<Member>): Promise<void> | undefined {
    if (this.#search === undefined) return undefined
    const nowMs = performance.now()
    const isUrgent = this.#members.every((member) => tried.has(member) || nowMs < member.restsUntilMs)
    const intervalMs = isUrgent ? URGENT_SEARCH_INTERVAL_MS : SEARCH_INTERVAL_MS
    if (this.#members.length === 0 || nowMs - this.#searchedAtMs >= intervalMs)
      this.#searching ??= this.#runSearch(this.#search)
    this.#searching?.catch(() => {})
    return this.#members.length === 0 ? this.#searching : isUrgent ? this.#searching?.catch(() => {}) : undefined
  }

  #regroup(listed: readonly string[], found: readonly PeerId[]): void {
    const known = new Map(this.#members.map((member) => [member.target.key, member]))
    const others = [...listed, ...found].map(parseTarget).map((target) => known.get(target.key) ?? new Member(target))
    this.#members = [...new Set([...this.#named, ...others])]
    this.#listed = listed
    this.#found = found
  }

  async #runSearch(search: () => Promise<PeerId[]>): Promise<void> {
    try {
      const found = await search()
      if (found.length > 0) this.#regroup(this.#listed, found)
    } finally {
      this.#searchedAtMs = performance.now()
      this.#searching = undefined
    }
  }
}
