import { messageOf } from './errors.ts'
import { printable } from './printable.ts'

/** A process warning, or in a browser a line on the console. */
export function warn(message: string): void {
  if (typeof globalThis.process?.emitWarning === 'function') process.emitWarning(message, 'PeerlineWarning')
  else console.warn(`PeerlineWarning: ${message}`)
}

/**
 * Wraps a function of the user's, so that it cannot end the process by throwing or rejecting. It then gives `fallback`.
 * Only its first failure is warned of, since a peer may be able to cause any number.
 */
export function contained<Args extends unknown[], Result>(
  name: string,
  given: (...args: Args) => Result,
  fallback?: Awaited<Result>,
): (...args: Args) => Result {
  let hasWarned = false
  function onFailure(error: unknown): Result {
    if (!hasWarned) warn(`${name} failed: ${printable(messageOf(error))}`)
    hasWarned = true
    return fallback as Result
  }
  return (...args) => {
    try {
      const result = given(...args)
      const isPromise = typeof (result as PromiseLike<unknown> | undefined)?.then === 'function'
      return isPromise ? (Promise.resolve(result).catch(onFailure) as Result) : result
    } catch (error) {
      return onFailure(error)
    }
  }
}
