import type { Command } from 'commander'

export function addAutoTlsCommands(_program: Command): void {}
