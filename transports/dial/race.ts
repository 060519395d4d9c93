import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../core/errors.ts'
import { onOnline } from '../../core/signals.ts'
import { isRelayed } from './address.ts'
import { addressError, dialError } from './dial-errors.ts'
import { compareForDialing } from './rank.ts'

/** How long an attempt has to itself before the next address joins in, as in RFC 8305. */
const STAGGER_MS = 250
/** A dial to a silent address does not fail, so after this long the last resort is asked while the dial goes on. */
const LAST_RESORT_AFTER_MS = 1000
/** From then on, the direct addresses that stand before a relayed one get only this long each. */
const HURRIED_STAGGER_MS = 25
/** Of direct addresses, and again of relayed ones. */
const MAX_ATTEMPTS_AT_ONCE = 8
const MAX_ADDRESSES = 64

export type DialAddress = (address: Multiaddr, signal: AbortSignal) => Promise<Connection>

/** Finds addresses and adds them as they come. It reports those that it could not use, and goes on. */
export type AddressSource = (
  signal: AbortSignal,
  add: (addresses: Multiaddr[]) => void,
  report: (error: PeerlineError) => void,
) => Promise<void>

/** One dial to one peer: its addresses are tried best first, staggered and overlapping, until one connects. */
export class DialRace {
  readonly #outcome = Promise.withResolvers<Connection>()
  readonly #name: string
  readonly #dial: DialAddress
  readonly #timeoutTimer: ReturnType<typeof setTimeout>
  readonly #seen = new Map<string, Multiaddr>()
  readonly #waiting: Multiaddr[] = []
  readonly #attempts = new Map<AbortController, Multiaddr>()
  readonly #searches = new Set<AbortController>()
  readonly #errors: PeerlineError[] = []
  readonly #lastResortTimer: ReturnType<typeof setTimeout>
  readonly #stopWatchingNetwork = onOnline(() => this.#startOver())
  #staggerTimer: ReturnType<typeof setTimeout> | undefined
  #lastResort: AddressSource | undefined
  #isLate = false
  isOver = false

  /** `lastResort` is asked once, when everything else has failed or is slow. */
  constructor(name: string, dial: DialAddress, timeoutMs: number, lastResort?: AddressSource) {
    this.#name = name
    this.#dial = dial
    this.#lastResort = lastResort
    this.#timeoutTimer = setTimeout(() => this.#timeOut(timeoutMs), timeoutMs)
    this.#lastResortTimer = setTimeout(() => this.#askLastResort(), LAST_RESORT_AFTER_MS)
  }

  get connection(): Promise<Connection> {
    return this.#outcome.promise
  }

  /** Adds what `source` finds. A slow source holds up no other. */
  search(source: AddressSource): void {
    const controller = new AbortController()
    const report = (error: PeerlineError): void =>
      void (this.#errors.length < MAX_ADDRESSES && this.#errors.push(error))
    this.#searches.add(controller)
    source(controller.signal, (addresses) => this.#enqueue(addresses), report)
      .catch(report)
      .finally(() => {
        this.#searches.delete(controller)
        this.#advance()
      })
  }

  fail(error: PeerlineError): void {
    this.#outcome.reject(error)
    this.#end()
  }

  #enqueue(addresses: Multiaddr[]): void {
    for (const address of addresses.toSorted(compareForDialing)) {
      const text = address.toString()
      if (this.#seen.has(text) || this.#seen.size === MAX_ADDRESSES) continue
      this.#seen.set(text, address)
      this.#waiting.push(address)
    }
    this.#waiting.sort(compareForDialing)
    this.#advance()
  }

  /** An attempt that began on the old network may wait for ever, and one that failed there may now succeed. */
  #startOver(): void {
    const addresses = [...this.#seen.values()].sort(compareForDialing)
    this.#waiting.splice(0, this.#waiting.length, ...addresses)
    this.#advanceNow()
  }

  #advance(): void {
    if (this.isOver || this.#staggerTimer !== undefined) return
    const address = this.#takeNext()
    if (address !== undefined) {
      const isHurried = this.#isLate && this.#waiting.some(isRelayed)
      this.#staggerTimer = setTimeout(() => this.#advanceNow(), isHurried ? HURRIED_STAGGER_MS : STAGGER_MS)
      void this.#attempt(address)
    } else if (this.#attempts.size === 0 && this.#searches.size === 0) {
      if (this.#lastResort) this.#askLastResort()
      else this.fail(dialError(this.#name, this.#errors))
    }
  }

  /** Silent direct addresses cannot take the places that relays need. */
  #takeNext(): Multiaddr | undefined {
    const running = [...this.#attempts.values()]
    const hasPlace = (address: Multiaddr): boolean =>
      running.filter((other) => isRelayed(other) === isRelayed(address)).length < MAX_ATTEMPTS_AT_ONCE
    const index = this.#waiting.findIndex(hasPlace)
    return index < 0 ? undefined : this.#waiting.splice(index, 1)[0]
  }

  #askLastResort(): void {
    this.#isLate = true
    if (this.#lastResort) this.search(this.#lastResort)
    this.#lastResort = undefined
  }

  #advanceNow(): void {
    clearTimeout(this.#staggerTimer)
    this.#staggerTimer = undefined
    this.#advance()
  }

  async #attempt(address: Multiaddr): Promise<void> {
    const controller = new AbortController()
    this.#attempts.set(controller, address)
    try {
      const connection = await this.#dial(address, controller.signal).finally(() => this.#attempts.delete(controller))
      if (this.isOver) return connection.abort(new PeerlineError('aborted', 'the dial is over'))
      this.#outcome.resolve(connection)
      this.#end()
    } catch (error) {
      if (this.isOver) return
      this.#errors.push(addressError(address, error))
      this.#advanceNow()
    }
  }

  #timeOut(timeoutMs: number): void {
    const silence = `no answer within ${timeoutMs} ms (dialTimeoutMs)`
    for (const address of new Set(this.#attempts.values())) this.#errors.push(addressError(address, new Error(silence)))
    if (this.#searches.size > 0) this.#errors.push(new PeerlineError('dial-failed', `finding addresses: ${silence}`))
    this.fail(dialError(this.#name, this.#errors))
  }

  #end(): void {
    this.isOver = true
    this.#stopWatchingNetwork()
    clearTimeout(this.#timeoutTimer)
    clearTimeout(this.#lastResortTimer)
    clearTimeout(this.#staggerTimer)
    for (const controller of [...this.#attempts.keys(), ...this.#searches]) controller.abort()
  }
}
