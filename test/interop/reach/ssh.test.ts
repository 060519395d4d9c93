import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { newHome } from '../../daemon/support.ts'
import { cliPath, scratchFolder, start } from '../../support/process.ts'
import { runTool } from '../support/toolchain.ts'
import { Internet, TCP } from './network.ts'

const soon = (check) => vi.waitFor(check, { timeout: 40_000, interval: 200 })

/** Starts OpenSSH's server on the machine's loopback, and gives the client's arguments for it at another port. */
async function startSshd(machine) {
  const folder = scratchFolder()
  const [hostKey, userKey, config, known] = ['host', 'user', 'config', 'known'].map((name) => join(folder, name))
  for (const key of [hostKey, userKey]) await runTool('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', key])
  const settings = [`HostKey ${hostKey}`, `AuthorizedKeysFile ${userKey}.pub`, 'ListenAddress 127.0.0.1']
  writeFileSync(config, [...settings, 'StrictModes no', 'PidFile none', 'PasswordAuthentication no'].join('\n'))
  writeFileSync(known, `home ${readFileSync(`${hostKey}.pub`, 'utf8')}`)
  // The server needs this empty folder, which its service would make.
  mkdirSync('/run/sshd', { recursive: true })
  const server = start('ip', machine.within('/usr/sbin/sshd', '-D', '-e', '-f', config))
  await soon(() => expect(server.stderr()).toContain('Server listening'))
  const options = ['BatchMode=yes', 'IdentitiesOnly=yes', 'HostKeyAlias=home', `UserKnownHostsFile=${known}`]
  return ['ssh', '-F', 'none', '-i', userKey, ...options.flatMap((option) => ['-o', option]), '127.0.0.1']
}

test('an ssh session through a relay goes on across its restart, and then moves to a direct path', async () => {
  const internet = await Internet.start()
  const vps = await internet.host()
  const [house, laptop] = await Promise.all([0, 1].map(async () => (await internet.nat({ kind: 'strict' })).host()))
  const homeOn = (machine) => newHome({ command: ['ip', ...machine.within(process.execPath, cliPath)] })
  const startRelay = (place) => place.start(['--relay-server'], { listen: [TCP] })
  const relay = await startRelay(homeOn(vps))
  const relayAddress = `/ip4/${vps.address}/tcp/4001/p2p/${relay.id}`
  const [far, near, ssh] = await Promise.all([
    ...[house, laptop].map((each) => homeOn(each).start(['--relay', relayAddress, '--hole-punch'], { listen: [TCP] })),
    startSshd(house),
  ])
  await far.control('POST', '/v1/tunnels', { kind: 'expose', protocol: '/x/ssh', to: '22', allow: [near.id] })
  const target = `${relayAddress}/p2p-circuit/p2p/${far.id}`
  await near.control('POST', '/v1/tunnels', { kind: 'forward', protocol: '/x/ssh', listen: '22', target })
  await soon(async () => expect((await far.control('GET', '/v1/status')).body.relays[0].hasSlot).toBe(true))
  const pathIs = (state) =>
    soon(async () => expect((await near.control('GET', '/v1/peers')).body.paths).toMatchObject([{ state, calls: 1 }]))

  const shell = start('ip', laptop.within(...ssh, 'count=0; while read line; do echo $((count += 1)) $line; done'))
  const type = (line) => void shell.child.stdin.write(`${line}\n`)
  type('relayed')
  expect(await shell.nextLine()).toBe('1 relayed')
  await pathIs('relayed')

  await relay.stop('SIGKILL')
  await pathIs('waiting')
  type('typed meanwhile')
  const restarted = await startRelay(relay)
  expect(await shell.nextLine()).toBe('2 typed meanwhile')

  const lan = await internet.nat()
  for (const machine of [house, laptop]) await lan.plug(machine, { device: 'eth1', isSideLink: true })
  await pathIs('direct')
  await restarted.stop('SIGKILL')
  type('direct')
  expect(await shell.nextLine()).toBe('3 direct')
  shell.child.stdin.end()
  expect(await shell.exited).toMatchObject({ code: 0, stderr: '' })
})
