import { expect } from 'vitest'
import { PeerlineError } from '../../../core/errors.ts'

export const fromHex = (hex) => new Uint8Array(Buffer.from(hex.replaceAll(' ', ''), 'hex'))
export const toHex = (bytes) => Buffer.from(bytes).toString('hex')
export const fromText = (text) => new TextEncoder().encode(text)
export const toText = (bytes) => Buffer.from(bytes).toString()

/** The `PeerlineError` that `action` throws, as `code: message`. */
export function refusalOf(action) {
  try {
    action()
  } catch (error) {
    expect(error).toBeInstanceOf(PeerlineError)
    return `${error.code}: ${error.message}`
  }
  throw new Error('Nothing was refused')
}
