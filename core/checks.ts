import { PeerlineError } from './errors.ts'
import { printable } from './printable.ts'

/** The longest delay that a timer can hold, and the largest size or count that any option takes. */
export const MAX_INT32 = 2 ** 31 - 1

/** The error for an argument that is not what `wanted` describes. */
export function invalidArgument(name: string, wanted: string, value: unknown): PeerlineError {
  const isPrimitive = value === null || (typeof value !== 'object' && typeof value !== 'function')
  const shown = typeof value === 'string' ? `"${printable(value, 80)}"` : isPrimitive ? String(value) : typeof value
  return new PeerlineError('invalid-argument', `${name} must be ${wanted}, but is ${shown}`)
}

/** Gives back `value` if it is a whole number from `min` to `max`. */
export function wholeNumber(name: string, value: number, min = 1, max = MAX_INT32): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value
  throw invalidArgument(name, `a whole number from ${min} to ${max}`, value)
}

/** Gives back `value` if it is one of `choices`. */
export function oneOf<Choice extends string>(name: string, value: Choice, choices: readonly Choice[]): Choice {
  if (choices.includes(value)) return value
  throw invalidArgument(name, choices.map((choice) => `"${choice}"`).join(' or '), value)
}

export function durationOrInfinity(name: string, durationMs: number): number {
  return durationMs === Number.POSITIVE_INFINITY ? durationMs : wholeNumber(name, durationMs)
}

/** Gives back the result of a function of the user's. A promise is refused, and cannot end the process by rejecting. */
export function immediate<Result>(name: string, result: Result): Result {
  if (!(result instanceof Promise)) return result
  result.catch(() => {})
  throw new PeerlineError('invalid-argument', `${name} must not be async`)
}
