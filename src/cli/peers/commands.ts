import type { Command } from 'commander'
import { jsonOption, nodeCommand, TARGET_HELP, timeoutOption } from '../shared/flags.ts'

const actions = () => import('./actions.ts')

/** `peers`, `connect` and `disconnect`, which need a running daemon. */
export function addPeerCommands(program: Command): void {
  nodeCommand(program, 'peers', "list the daemon's connections, and each peer's path", 'peerline peers')
    .option('-w, --wide', 'show whole peer ids, even on a narrow terminal')
    .addOption(jsonOption())
    .action(async (flags) => (await actions()).peers(flags))

  nodeCommand(
    program,
    'connect',
    'have the daemon connect to a peer',
    'peerline connect --keep /ip4/192.0.2.7/tcp/4001/p2p/12D3KooW…',
  )
    .argument('<target>', TARGET_HELP)
    .option('--keep', 'redial it for ever, also after a restart')
    .addOption(timeoutOption('give up after this long (default: 15s)'))
    .addOption(jsonOption())
    .action(async (target, flags) => (await actions()).connect(target, flags))

  nodeCommand(
    program,
    'disconnect',
    'have the daemon disconnect from a peer, and stop redialing it',
    'peerline disconnect 12D3KooW…',
  )
    .argument('<peer>', 'its id or address')
    .addOption(jsonOption())
    .action(async (peer, flags) => (await actions()).disconnect(peer, flags))
}
