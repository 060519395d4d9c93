import { PeerlineError } from '../../../core/errors.ts'

/** The result of `read`, or `undefined` if the input is not of its kind. */
export function attempt<T>(read: () => T): T | undefined {
  try {
    return read()
  } catch (error) {
    if (error instanceof PeerlineError) return undefined
    throw error
  }
}
