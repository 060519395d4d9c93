import { type Command, Option } from 'commander'
import { ttlOption } from '../members/commands.ts'
import { framingOption, jsonOption, nodeCommand, TARGET_HELP } from '../shared/flags.ts'
import { addSettingFlags } from '../shared/setting-flags.ts'

const services = () => import('./actions.ts')

const LOCAL_HELP = 'a port on 127.0.0.1, host:port or unix:PATH'
const LASTING = `
If a daemon is running, it saves this and restores it after a restart, until
"peerline close". Otherwise the command runs as a daemon until it is stopped.`

/** `serve`, `expose`, `forward` and `close`. */
export function addServiceCommands(program: Command): void {
  const command = (name: string, description: string, ...examples: string[]): Command =>
    addSettingFlags(nodeCommand(program, name, description, ...examples), ['listen'], 'With no daemon running:')
      .addOption(jsonOption())
      .addHelpText('after', LASTING)
  const withAudience = (declared: Command): Command =>
    declared
      .option('--allow <peer...>', 'the names or ids of the peers that may use it, or "members" for all members')
      .addOption(new Option('--public', 'let every peer use it').conflicts('allow'))
  const maxConnections = [
    '--max-connections <number>',
    'how many connections may be open at once (default: 256)',
  ] as const

  withAudience(
    command(
      'serve',
      'answer a protocol with a local HTTP service or a program',
      'peerline serve /thumbnail/1.0.0 --http http://127.0.0.1:8000/ --allow 12D3KooW…',
      'peerline serve /upper/1.0.0 --public --exec -- tr a-z A-Z',
    ),
  )
    .argument('<protocol>', 'such as /thumbnail/1.0.0')
    .argument('[command...]', 'for --exec: the program and its arguments, after --')
    .option('--http <url>', 'post each request here, with the caller in the header Peerline-Peer-Id')
    .option('--content-type <type>', 'for --http (default: application/octet-stream)')
    .addOption(
      new Option('--exec', 'run the command for each request, with the caller in PEERLINE_PEER_ID').conflicts('http'),
    )
    .addOption(framingOption())
    .option('--timeout <time>', 'how long a request may wait and run (default: 10s)')
    .option('--max-request <size>', 'the largest request (default: 1MiB)')
    .option('--max-response <size>', 'the largest reply (default: 10MiB)')
    .option('--concurrency <number>', 'requests that run at once (default: 64 for --http, 8 for --exec)')
    .action(async (protocol, words, flags) => (await services()).serve(protocol, words, flags))

  withAudience(
    command(
      'expose',
      'let peers reach a local TCP or Unix service',
      'peerline expose /x/ssh 22 --invite laptop',
      'peerline expose /x/ssh 22 --allow 12D3KooW…',
    ),
  )
    .argument('<protocol>', 'the name that peers ask for, such as /x/ssh')
    .argument('<to>', LOCAL_HELP)
    .addOption(new Option('--invite <name>', 'also allow this name, and print a ticket for it').conflicts('public'))
    .addOption(ttlOption())
    .option(...maxConnections)
    .action(async (protocol, to, flags) => (await services()).declare('expose', { protocol, to }, flags))

  command(
    'forward',
    'forward a local address to a service that a peer exposes',
    'peerline forward /x/ssh 2222 /dns4/node.example.com/tcp/4001/p2p/12D3KooW…',
  )
    .argument('<protocol>', 'the name that the peer exposes')
    .argument('<listen>', LOCAL_HELP)
    .argument('<target>', TARGET_HELP)
    .option(...maxConnections)
    .action(async (protocol, listen, target, flags) =>
      (await services()).declare('forward', { protocol, listen, target }, flags),
    )

  nodeCommand(
    program,
    'close',
    'remove a handler or tunnel from the daemon',
    'peerline close /x/ssh',
    'peerline close 2222',
  )
    .argument('<name>', 'its protocol, or the local address of a forward')
    .addOption(jsonOption())
    .action(async (name, flags) => (await services()).close(name, flags))
}
