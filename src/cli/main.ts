#!/usr/bin/env node
import { Command, CommanderError } from 'commander'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { printable } from '../../core/printable.ts'
import { version } from '../../core/version.ts'
import { addAutoTlsCommands } from './commands/autotls.ts'
import { addFormatCommands } from './commands/formats.ts'
import { addNodeCommands } from './commands/node.ts'

const EXIT_FAILURE = 1
const EXIT_WRONG_CALL = 2
const MAX_MESSAGE_CHARS = 4000

// Command modules only declare flags and import their work when it is called for, which keeps `--help` quick.
const program = new Command('peerline')
  .description('A libp2p node with typed request/response and automatic TLS certificates.')
  .version(version)
  .showHelpAfterError('Add --help for usage.')
  .addHelpText('after', '\nExample:\n  peerline daemon')
  .exitOverride()
addNodeCommands(program)
addAutoTlsCommands(program)
addFormatCommands(program)

// A reader such as `head` that closes the pipe has all it wants.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : report(error)))

try {
  await program.parseAsync()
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
