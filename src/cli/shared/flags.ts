import { homedir } from 'node:os'
import { join } from 'node:path'
import { type Command, InvalidArgumentError, Option } from 'commander'
import { messageOf } from '../../../core/errors.ts'
import { expandTilde, readDuration } from '../../daemon/config/units.ts'

/** The flags of every command that {@link nodeCommand} makes. */
export interface CommonFlags {
  home: string
  json?: boolean
}

export const homeOption = (): Option =>
  new Option('--home <dir>', 'folder for the key, peers and certificates')
    .env('PEERLINE_HOME')
    .argParser(expandTilde)
    .default(join(homedir(), '.peerline'), '~/.peerline')

/** Gathers a flag that may be given more than once. */
export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value]

/** Declares a command that uses a home folder. */
export function nodeCommand(parent: Command, usage: string, description: string, ...examples: string[]): Command {
  const heading = examples.length > 1 ? 'Examples' : 'Example'
  return parent
    .command(usage)
    .description(description)
    .addOption(homeOption())
    .addHelpText('after', `\n${heading}:\n${examples.map((line) => `  ${line}`).join('\n')}`)
}

/** Makes a reader of values into commander's parser of a flag. */
export function parsedBy<Value>(read: (text: string) => Value): (text: string) => Value {
  return (text) => {
    try {
      return read(text)
    } catch (error) {
      throw new InvalidArgumentError(`It ${messageOf(error)}.`)
    }
  }
}

export const jsonOption = (help = 'print JSON'): Option => new Option('--json', help)

export const timeoutOption = (help = 'give up after this long (default: 10s)'): Option =>
  new Option('--timeout <time>', help).argParser(parsedBy(readDuration))

export const framingOption = (): Option =>
  new Option('--framing <kind>', 'what ends a message, for peers other than Peerline (default: eof)').choices([
    'eof',
    'varint',
  ])

export const TARGET_HELP = "a member's name, a ticket, a multiaddr, a known peer id, a URL or host:port"
