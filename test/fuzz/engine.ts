/**
 * A target is `{ name, quickCases, reaches, run }`. `run(random)` makes one input and feeds it to a parser. It returns
 * one or more words for what came of that, or throws. `reaches` lists outcomes that lie deep in the parser, so that a
 * target whose inputs all fail at the first check shows up.
 */
import { PeerlineError } from '../../core/errors.ts'
import { printable } from '../../core/printable.ts'
import { createRandom } from '../support/random.js'

const CASE_TIMEOUT_MS = 20_000

export const replayLine = ({ name }, seed, index) => `npm run fuzz -- --only ${name} --seed ${seed} --case ${index}`

/** Throws unless `error` is a refusal that was meant, and not a slip of the code that was wrapped, in safe text. */
export function refusal(error) {
  if (!(error instanceof PeerlineError)) throw error
  if (/Cannot (read|destructure|convert|mix)|is not (a function|iterable)|call stack/.test(error.message)) {
    throw new Error(`a slip was passed off as a refusal: ${error.message}`, { cause: error })
  }
  if (printable(error.message, Number.POSITIVE_INFINITY) !== error.message) {
    throw new Error(`a message carries control characters: ${JSON.stringify(error.message)}`)
  }
  return `${error.code}: ${error.message}`
}

/** For what must hold of a value once it is accepted. Here a `PeerlineError` is a failure too. */
export async function mustHold(check) {
  try {
    await check()
  } catch (cause) {
    throw new Error(`an accepted value does not hold: ${cause.message}`, { cause })
  }
}

/** Runs the cases of one target under one seed, and keeps count. */
export class Campaign {
  cases = 0
  /** Cases in which the parser refused nothing. */
  accepted = 0
  #unreached

  constructor(target, seed) {
    this.target = target
    this.seed = seed
    this.#unreached = target.reaches
  }

  get unreached() {
    return this.#unreached.map(String)
  }

  /** A case depends on its target, seed and index alone. Its failure says how to run it again. */
  async run(index = this.cases) {
    const { target, seed } = this
    const { promise: stuck, reject } = Promise.withResolvers()
    const timer = setTimeout(() => reject(new Error('the case never settled')), CASE_TIMEOUT_MS)
    const attempt = async () => target.run(createRandom(target.name, seed, index))
    this.cases++
    try {
      const outcomes = [await Promise.race([attempt().catch(refusal), stuck])].flat()
      if ('polluted' in {}) throw new Error('Object.prototype was changed')
      if (!outcomes.some((outcome) => /^[a-z-]+: /.test(outcome))) this.accepted++
      this.#unreached = this.#unreached.filter((wanted) => !outcomes.some((outcome) => wanted.test(outcome)))
      return outcomes
    } catch (cause) {
      throw new Error(`${cause.message}\nReplay: ${replayLine(target, seed, index)}`, { cause })
    } finally {
      clearTimeout(timer)
    }
  }
}
