import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { eventually } from '../support/hosts.ts'
import { ECHO, embedDaemon, httpTo, newHome } from './support.ts'

/** A service that sends back what it gets, and closes once that has ended. */
async function startMirror() {
  const server = createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}).pipe(socket))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return `${server.address().port}`
}

test('a ticket is a target, and then names work in commands, completion, logs and the status page', async () => {
  const home = await embedDaemon({ membersOnly: true, metrics: '0' })
  const laptop = newHome()
  const { ticket } = await home.json('invite', 'laptop')
  expect(await laptop.json('inspect', ticket)).toMatchObject({ kind: 'ticket', inviter: home.id })
  expect((await laptop.cli(['request', ticket, ECHO, '--data', 'hi'])).stdout).toBe('hi')
  await laptop.json('join', ticket, '--name', 'home')
  expect((await laptop.cli(['request', 'home', ECHO, '--data', 'hi'])).stdout).toBe('hi')
  expect((await laptop.cli(['ping', 'hoem'])).stderr).toContain('Did you mean "home"?')
  expect((await laptop.cli(['__complete', '--', 'pipe', 'h'])).stdout).toBe('words\nhome\t\n')
  expect((await newHome().cli(['join', ticket])).stderr).toContain('has been used')
  const added = await home.json('expose', '/x/a', '1', '--allow', 'lpatop')
  expect(added.warnings).toEqual([expect.stringContaining('Did you mean "laptop"?')])
  expect((await httpTo(home.ready.metrics, '/')).body).toContain('laptop')
  expect(home.log()).toContainEqual(expect.objectContaining({ event: 'member:add', member: 'laptop' }))
  expect(home.stderr()).not.toContain(ticket.slice(-30))
  const { ticket: unused } = await home.json('invite', 'phone')
  for (const misplaced of [[unused], ['close', unused], ['members', unused]]) {
    const { stderr } = await home.cli(misplaced)
    expect(stderr).toContain(unused.slice(0, 20))
    expect(stderr).not.toContain(unused.slice(-30))
  }
  expect(await home.json('members')).toMatchObject({ members: [{ name: 'laptop' }], invitations: [{ name: 'phone' }] })
  for (const name of ['phone', 'laptop']) await home.json('members', 'remove', name)
  expect((await laptop.cli(['request', 'home', ECHO, '--data', 'hi'])).stderr).toMatch(/GATED|not allow/)
  await laptop.json('members', 'remove', 'home')
  expect(await laptop.json('members')).toEqual({ members: [], invitations: [] })
})

test('names work in config.toml', async () => {
  const [home, laptop] = [await embedDaemon(), newHome()]
  const { ticket } = await home.json('expose', '/x/mirror', await startMirror(), '--invite', 'laptop')
  await laptop.json('join', ticket, '--name', 'home')
  laptop.configure(
    'keep = ["home"]\nallow = ["home"]\n[[forward]]\nprotocol = "/x/mirror"\nlisten = 0\ntarget = "home"\n',
  )
  const daemon = await laptop.embed()
  await eventually(async () => expect((await daemon.json('peers')).connections).toMatchObject([{ name: 'home' }]))
  expect(daemon.log().filter(({ level }) => level !== 'info')).toEqual([])
})

test.each([false, true])('pipe is exact and half-closes, and fails when cut (daemon: %s)', async (hasDaemon) => {
  const home = await embedDaemon()
  const laptop = hasDaemon ? await embedDaemon() : newHome()
  const { ticket } = await home.json('expose', '/x/mirror', await startMirror(), '--invite', 'laptop')
  const input = randomBytes(3_000_000)
  const { code, stderr, bytes } = await laptop.exec(['pipe', ticket], { input })
  expect([code, stderr, bytes.equals(input)]).toEqual([0, '', true])
  const open = laptop.spawn(['pipe', ticket])
  open.child.stdin.write('hello\n')
  expect(await open.nextLine()).toBe('hello')
  await home.json('members', 'remove', 'laptop')
  expect(await open.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('no longer allows') })
})
