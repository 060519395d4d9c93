/** The side of ../README.md that every peer written in JavaScript shares. */
import { createInterface } from 'node:readline'

export const ECHO = '/test/echo/1.0.0'
export const VARINT_ECHO = '/test/echo-varint/1.0.0'
export const BULK = '/test/bulk/1.0.0'

/** `count` bytes, of which byte `i` is `i % 251`. */
export function pattern(count) {
  return Buffer.alloc(count, Uint8Array.from(Array(251).keys()))
}

/** Prints `greeting`, answers each line of input with the function in `commands` that it names, then exits. */
export async function obeyCommands(greeting, commands) {
  console.log(JSON.stringify(greeting))
  for await (const line of createInterface({ input: process.stdin })) {
    const order = JSON.parse(line)
    const answer = await commands[order.command](order).catch((error) => ({ error: String(error) }))
    console.log(JSON.stringify(answer))
  }
  process.exit()
}
