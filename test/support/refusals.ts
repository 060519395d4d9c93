import { expect } from 'vitest'

/** What `action` throws, or `undefined`. */
export function failure(action) {
  try {
    action()
  } catch (error) {
    return error
  }
}

/** Asserts that `action` throws a PeerlineError with this code. */
export function failsWith(action, code, message = /./) {
  expect(failure(action)).toMatchObject({ name: 'PeerlineError', code, message: expect.stringMatching(message) })
}
