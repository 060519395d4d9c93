import { type Command, Option } from 'commander'
import { readDuration } from '../../daemon/config/units.ts'
import { jsonOption, nodeCommand, parsedBy, TARGET_HELP, timeoutOption } from '../shared/flags.ts'
import { addDialingFlags } from '../shared/setting-flags.ts'

const actions = () => import('./actions.ts')

export const ttlOption = (): Option =>
  new Option('--ttl <time>', 'how long the ticket can be used (default: 1h)').argParser(parsedBy(readDuration))

/** `invite`, `join`, `members` and `pipe`. */
export function addMemberCommands(program: Command): void {
  nodeCommand(program, 'invite', 'print a ticket with which one peer can join', 'peerline invite laptop --ttl 10m')
    .argument('<name>', 'what the peer will be called here')
    .addOption(ttlOption())
    .addOption(jsonOption())
    .action(async (name, flags) => (await actions()).invite(name, flags))

  addDialingFlags(
    nodeCommand(program, 'join', 'join the peer that made a ticket', 'peerline join peerline1… --name home'),
  )
    .argument('<ticket...>', 'from "peerline invite", or - to read it from standard input')
    .option('--name <name>', 'what the inviter will be called here (default: its own suggestion)')
    .addOption(timeoutOption('give up after this long (default: 30s)'))
    .addOption(jsonOption())
    .action(async (words, flags) => (await actions()).join(words.join(''), flags))

  nodeCommand(
    program,
    'members',
    'list, add or remove members and invitations',
    'peerline members',
    'peerline members remove laptop',
    'peerline members add phone 12D3KooW…',
  )
    .addArgument(program.createArgument('[action]', 'default: list').choices(['list', 'add', 'remove']))
    .argument('[member]', 'a name; remove also withdraws the invitations for it')
    .argument('[target]', 'for add: a peer id, or an address with one')
    .addOption(jsonOption())
    .action(async (action, name, target, flags) => (await actions()).members(action, name, target, flags))

  addDialingFlags(
    nodeCommand(
      program,
      'pipe',
      'join standard input and output to an exposed service',
      "ssh -o ProxyCommand='peerline pipe home /x/ssh' home",
      "ssh -o ProxyCommand='peerline pipe peerline1…' home",
    ),
  )
    .argument('<target>', TARGET_HELP)
    .argument('[protocol]', 'the name that the peer exposes (default: the one in the ticket)')
    .action(async (target, protocol, flags) => (await import('./pipe.ts')).pipe(target, protocol, flags))
}
