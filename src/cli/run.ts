import { CommanderError } from 'commander'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { printable } from '../../core/printable.ts'
import { inSettingNames } from '../daemon/config/names.ts'
import { normalizeArguments } from './arguments.ts'
import { createProgram } from './program.ts'
import { hideTickets } from './shared/hide-tickets.ts'

const EXIT_FAILURE = 1
const EXIT_WRONG_CALL = 2
const MAX_MESSAGE_CHARS = 4000

/** Runs the command that `args` name. A failure is printed, and sets `process.exitCode`. */
export async function run(args: readonly string[]): Promise<void> {
  try {
    const program = createProgram()
    await program.parseAsync(normalizeArguments(program, args), { from: 'user' })
  } catch (error) {
    process.exitCode = report(error, args)
  }
}

/** Prints an error, and gives the exit code for it. */
export function report(error: unknown, args: readonly string[] = []): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_WRONG_CALL
  const isWrongCall =
    error instanceof PeerlineError && ['invalid-argument', 'invalid-address', 'invalid-config'].includes(error.code)
  const message = isWrongCall ? inSettingNames(error.message, args) : messageOf(error)
  process.stderr.write(`peerline: ${printable(hideTickets(message), MAX_MESSAGE_CHARS)}\n`)
  return isWrongCall ? EXIT_WRONG_CALL : EXIT_FAILURE
}
