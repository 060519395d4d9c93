/** Runs the commands of docs/members.md and the README as they are written, with OpenSSH, between machines behind NATs. */
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { blocksOf } from '../../support/pages.ts'
import { cliPath, run, scratchFolder, start } from '../../support/process.ts'
import { runTool } from '../support/toolchain.ts'
import { Internet, inTime } from './network.ts'

const commandsIn = (page) =>
  blocksOf(page)
    .filter(({ testedIn }) => testedIn === 'test/interop/reach/members.test.ts')
    .flatMap(({ code }) => code.trim().split('\n'))
    .map((line) => line.replace(/^\w+\$ +| +#.*/g, ''))

/** Keys for sshd and its user, and a folder with `peerline` and an `ssh` that reads no settings of this machine. */
async function setUpTools() {
  const folder = scratchFolder()
  const script = (name, line) => writeFileSync(join(folder, name), `#!/bin/sh\nexec ${line} "$@"\n`, { mode: 0o755 })
  for (const key of ['host', 'user']) await runTool('ssh-keygen', ['-qt', 'ed25519', '-N', '', '-f', join(folder, key)])
  script('peerline', `'${process.execPath}' '${cliPath}'`)
  const options = `-o StrictHostKeyChecking=no -o UserKnownHostsFile=${folder}/known -o BatchMode=yes -o LogLevel=error`
  script('ssh', `/usr/bin/ssh -F none -T -i ${folder}/user ${options}`)
  mkdirSync('/run/sshd', { recursive: true })
  const settings = [
    `AuthorizedKeysFile=${folder}/user.pub`,
    'StrictModes=no',
    'PidFile=none',
    'ListenAddress=127.0.0.1',
  ]
  const sshd = [
    '/usr/sbin/sshd',
    '-De',
    '-f',
    '/dev/null',
    '-h',
    `${folder}/host`,
    ...settings.map((each) => `-o${each}`),
  ]
  return { folder, sshd }
}

function shellOn(machine, tools) {
  const env = { PEERLINE_HOME: scratchFolder(), PATH: `${tools}:${process.env.PATH}` }
  const args = (command) => machine.within('sh', '-c', `exec ${command}`)
  return {
    start: (command) => start('ip', args(command), { env }),
    run: (command, input) => run('ip', args(command), { env, input }),
    async print(command, input) {
      const { code, stdout, stderr } = await this.run(command, input)
      expect(code, stderr).toBe(0)
      return stdout.trim()
    },
  }
}

test('ssh reaches a machine behind a NAT with one ticket, through a relay of its owner and then directly', async () => {
  const [expose, ssh, relay, invite, joinRelay, remove] = commandsIn('docs/members.md')
  for (const page of ['README.md', 'docs/guide.md']) expect(commandsIn(page)).toEqual([expose, ssh])
  const [internet, { folder, sshd }] = [await Internet.start(), await setUpTools()]
  const machines = [await internet.host(), await (await internet.nat()).host(), await (await internet.nat()).host()]
  const [vps, home, laptop] = machines.map((machine) => shellOn(machine, folder))
  start('ip', machines[1].within(...sshd))

  const relaying = vps.start(relay)
  while ((await relaying.nextLine()) !== 'Ready.');
  await home.print(joinRelay.replace('TICKET', await vps.print(invite)))
  const exposing = home.start(expose)
  const login = ssh.replace('TICKET', await exposing.nextLine())
  // More than a relay's default limit of bytes.
  expect(await laptop.print(login, 'head -c 17000000 /dev/zero | tr "\\0" a')).toHaveLength(17_000_000)

  // The ticket goes on working after home has moved to another network.
  await exposing.stop('SIGTERM')
  await machines[1].ip('link delete eth0')
  await (await internet.nat()).plug(machines[1])
  await home.start(expose).nextLine()
  const session = laptop.start(login)
  session.child.stdin.write('echo in\n')
  expect(await session.nextLine()).toBe('in')
  await inTime(async () => expect(await home.print('peerline peers')).toMatch(/^laptop +\w+ +tcp/m))

  await home.print(remove)
  expect(await session.exited).toMatchObject({ code: 255, stderr: expect.stringContaining('no longer allows') })
  expect(await laptop.run(login)).toMatchObject({ code: 255, stderr: expect.stringContaining('does not allow') })
})
