import { Command } from 'commander'
import { version } from '../../core/version.ts'
import { addAutoTlsCommands } from './autotls/commands.ts'
import { addCallCommands } from './calls/commands.ts'
import { addCompletionCommands } from './completion/commands.ts'
import { addDoctorCommand } from './doctor/commands.ts'
import { addFormatCommands } from './formats/commands.ts'
import { addKeyCommands } from './keys/commands.ts'
import { addMemberCommands } from './members/commands.ts'
import { addNodeCommands } from './node/commands.ts'
import { addPeerCommands } from './peers/commands.ts'
import { addServiceCommands } from './services/commands.ts'
import { hideTickets } from './shared/hide-tickets.ts'
import { addSwarmCommand } from './swarm/commands.ts'

/** The headings of `--help`, and the commands under each. */
const GROUPS: Record<string, ((program: Command) => void)[]> = {
  'Run a node:': [addNodeCommands],
  'Join machines:': [addMemberCommands],
  'Talk to peers:': [addCallCommands, addPeerCommands, addDoctorCommand, addSwarmCommand],
  'Serve and tunnel:': [addServiceCommands],
  'Keys and certificates:': [addKeyCommands, addAutoTlsCommands],
  'Formats:': [addFormatCommands],
  'Help:': [addCompletionCommands],
}

const AFTER = `
--home, --config and --json may also come before the command.

Examples:
  peerline daemon
  peerline --home ./bob status
  peerline help key import`

/** Every command. Their modules only declare flags and import their work when it is called for, so `--help` is quick. */
export function createProgram(): Command {
  const program = new Command('peerline')
    .description('A libp2p node with typed request/response and automatic TLS certificates.')
    .version(version)
    .showHelpAfterError('Add --help for usage.')
    .addHelpText('after', AFTER)
    // With their arguments, the names would leave no room for the descriptions in 80 columns.
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .configureOutput({ outputError: (message, write) => write(hideTickets(message)) })
    .exitOverride()
  for (const [heading, adders] of Object.entries(GROUPS)) {
    program.commandsGroup(heading)
    for (const add of adders) add(program)
  }
  // Last, because a command that is added later would inherit this `help`, and show its heading.
  return program.helpCommand(true)
}
