import type { Command } from 'commander'
import { collect } from '../autotls/flags.ts'
import { jsonOption, nodeCommand } from '../node/flags.ts'
import { addCallCommands } from './calls.ts'

export function addNodeCommands(program: Command): void {
  nodeCommand(program, 'daemon', 'run a node until it is stopped', 'peerline daemon --listen /ip4/127.0.0.1/tcp/4001')
    .option('--listen <multiaddr>', 'where to listen (repeatable)', collect)
    .option('--perf', 'serve /perf/1.0.0')
    .addOption(jsonOption())
    .action(async (flags) => (await import('../node/daemon.ts')).runDaemon(flags))
  addCallCommands(program)
}
