#!/usr/bin/env node
import { CommanderError } from 'commander'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { printable } from '../../core/printable.ts'
import { createProgram } from './program.ts'

const EXIT_FAILURE = 1
const EXIT_WRONG_CALL = 2
const MAX_MESSAGE_CHARS = 4000

// A reader such as `head` that closes the pipe has all it wants.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : report(error)))

try {
  await createProgram().parseAsync()
} catch (error) {
  process.exitCode = report(error)
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_WRONG_CALL
  process.stderr.write(`peerline: ${printable(messageOf(error), MAX_MESSAGE_CHARS)}\n`)
  const isWrongCall =
    error instanceof PeerlineError && ['invalid-argument', 'invalid-address', 'invalid-config'].includes(error.code)
  return isWrongCall ? EXIT_WRONG_CALL : EXIT_FAILURE
}
