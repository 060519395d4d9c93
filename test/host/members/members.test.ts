import { cp, mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { decodeTicket, encodeTicket } from '../../../protocols/services/joining/ticket.ts'
import { defineService, defineStreamingProtocol, text } from '../../../src/index.ts'
import { echo, eventually, failureOf, LOOPBACK, startHost, startServer, startStock } from '../../support/hosts.ts'

const BYTE = Uint8Array.of(7)
const watch = defineStreamingProtocol({ id: '/test/watch/1', codec: text(), idleTimeoutMs: Infinity })
const call = async (host, target) => [...(await host.request(target, echo, BYTE))]
const faultOf = async (joining) => (await failureOf(joining)).data?.ticket

async function newHome() {
  const home = await mkdtemp(join(tmpdir(), 'peerline-members-'))
  onTestFinished(() => rm(home, { recursive: true, force: true }))
  return home
}

async function joined(inviter, name, options = {}, inviterName = 'home') {
  const host = await startServer(options)
  const ticket = await inviter.members.invite({ name })
  await host.members.join(ticket, { name: inviterName })
  return Object.assign(host, { ticket })
}

function warnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => spy.mockRestore())
  return () => spy.mock.calls.map(([message]) => message).join('\n')
}

test('each side calls the other by name, also after both have restarted', async () => {
  const [a, b] = [await newHome(), await newHome()]
  const home = await startServer({ home: a, membersOnly: true })
  const ticket = await home.members.invite({ name: 'Laptop' })
  const listen = home.addresses.map((address) => address.decapsulate(`/p2p/${home.id}`))
  await home.close()
  const second = await startServer({ home: a, listen, membersOnly: true })
  const laptop = await startServer({ home: b })
  expect((await laptop.members.join(ticket, { name: 'home' })).id).toEqual(home.id)
  expect([await call(laptop, 'home'), await call(second, ' LAPTOP ')]).toEqual([[7], [7]])
  await Promise.all([second.close(), laptop.close()])
  for (const folder of [a, b]) {
    const stored = await readFile(join(folder, 'members.json'), 'utf8')
    for (const form of ['hex', 'base64'])
      expect(stored).not.toContain(Buffer.from(decodeTicket(ticket).secret).toString(form))
    await rm(join(folder, 'peers.json'))
  }
  const third = await startServer({ home: a, listen, membersOnly: true })
  const moved = await startServer({ home: b })
  expect(await call(moved, 'home')).toEqual([7])
  await eventually(() => expect(third.members.get('laptop').addresses).toEqual(moved.addresses))
  await third.close()
  expect(await call(await startHost({ home: a }), 'laptop')).toEqual([7])
})

test('a ticket works once however attempts are timed, and again for the peer that won', async () => {
  const home = await startServer({ home: await newHome(), membersOnly: true })
  const ticket = await home.members.invite({ name: 'laptop' })
  const rivals = await Promise.all(Array.from({ length: 5 }, () => startHost()))
  const outcomes = await Promise.all(
    rivals.map((each) =>
      each.members.join(ticket).then(
        () => 'won',
        (error) => error.data?.ticket,
      ),
    ),
  )
  expect(outcomes.toSorted()).toEqual(['used', 'used', 'used', 'used', 'won'])
  const winner = rivals[outcomes.indexOf('won')]
  await winner.members.join(ticket)
  expect([home.members.list().map(({ id }) => id), winner.members.list().length]).toEqual([[winner.id], 1])
  expect(await faultOf((await startHost()).members.join(await home.members.invite({ name: 'laptop' })))).toBe('used')
})

test('an error says what is wrong with a ticket, and guesses are limited', async () => {
  const home = await startServer({ membersOnly: true })
  const [laptop, guesser] = [await startHost(), await startHost()]
  const brief = await home.members.invite({ name: 'a', ttlMs: 1 })
  const withdrawn = await home.members.invite({ name: 'b' })
  const good = await home.members.invite({ name: 'c' })
  expect(await home.members.withdraw('b')).toBe(true)
  expect(home.members.invitations().map(({ name }) => name)).toEqual(['c'])
  const faults = []
  for (const ticket of [brief, withdrawn, good.slice(0, -9)]) faults.push(await faultOf(laptop.members.join(ticket)))
  const guess = encodeTicket({ ...decodeTicket(good), secret: new Uint8Array(16) })
  for (let count = 0; count < 6; count++) faults.push(await faultOf(guesser.members.join(guess)))
  expect(faults).toEqual(['expired', 'withdrawn', 'damaged', ...Array(5).fill('unknown'), 'throttled'])
  await laptop.members.join(good)
})

test('a ticket survives pasting, and no change of a letter goes unnoticed', async () => {
  const ticket = await (await startServer()).members.invite({ name: 'laptop', service: '/x/ssh' })
  const wrapped = (between) => ticket.match(/.{1,40}/g).join(between)
  const pasted = [
    `\ufeff"${ticket}"\r\n`,
    `<${ticket.toUpperCase()}>.`,
    `“${ticket}”`,
    ...['\n> ', '-\n', '\u200b', '=\r\n'].map(wrapped),
  ]
  for (const each of pasted) expect(decodeTicket(each)).toEqual(decodeTicket(ticket))
  for (let at = 0; at < ticket.length; at++) {
    const changed = ticket.slice(0, at) + (ticket[at] === 'a' ? 'b' : 'a') + ticket.slice(at + 1)
    expect(() => decodeTicket(changed)).toThrow(/damaged/)
  }
})

test.each([true, false])('an open invitation lets a stranger do nothing else (pipeline: %s)', async (pipeline) => {
  const home = await startServer({ membersOnly: true })
  await home.members.invite({ name: 'laptop' })
  const stranger = await startHost({ pipeline })
  expect((await failureOf(call(stranger, home.addresses))).code).toBe('refused')
  expect((await failureOf(stranger.ping(home.addresses))).code).toBe('refused')
  const stock = await startStock()
  await expect(stock.services.identify.identify(await stock.dial(home.addresses))).rejects.toThrow()
})

test.each([true, false])('a removed member is refused at once and for good (membersOnly: %s)', async (membersOnly) => {
  const home = await startHost({ listen: [LOOPBACK], membersOnly })
  await home.handle(echo, (request) => request, { allow: 'members' })
  async function* forever(_request, { signal }) {
    yield 'first'
    await new Promise((resolve) => signal.addEventListener('abort', resolve))
  }
  await home.handle(watch, forever, { allow: 'members' })
  const laptop = await joined(home, 'laptop')
  const replies = laptop.stream('home', watch, '')
  await replies.next()
  const cut = failureOf(replies.next())
  expect(await home.members.remove('laptop')).toBe(true)
  expect((await cut).code).toBe('refused')
  expect((await failureOf(call(laptop, 'home'))).code).toBe('refused')
  expect(await faultOf(laptop.members.join(laptop.ticket))).toBe('withdrawn')
  await laptop.members.join(await home.members.invite({ name: 'laptop' }))
  expect(await call(laptop, 'home')).toEqual([7])
})

test('a name that nobody has matches nobody, and the likely one is suggested', async () => {
  const warned = warnings()
  const home = await startHost({ listen: [LOOPBACK] })
  const laptop = await joined(home, 'laptop')
  await home.handle(echo, (request) => request, { allow: ['lpatop'] })
  expect(warned()).toContain('Did you mean "laptop"?')
  expect((await failureOf(call(laptop, 'home'))).code).toBe('refused')
  expect((await failureOf(call(laptop, 'hoem'))).message).toContain('Did you mean "home"?')
  await home.setAccess({ deny: ['laptop'] })
  expect(home.isConnected('laptop')).toBe(false)
})

test.each(['remove', 'rename'])('a denied member that loses its name is warned of (%s)', async (change) => {
  const warned = warnings()
  const home = await startServer()
  const { id } = await joined(home, 'laptop')
  await home.setAccess({ deny: ['laptop'] })
  await (change === 'remove' ? home.members.remove('laptop') : home.members.add(id, { name: 'other' }))
  expect(warned()).toContain(`${id} is no longer named laptop, so deny no longer shuts it out`)
})

test('an inviter cannot choose a name that has rights here', async () => {
  warnings()
  const inviter = await joined(await startServer(), 'admin')
  const host = await startHost({ listen: [LOOPBACK] })
  await host.handle(echo, (request) => request, { allow: ['admin'] })
  expect((await host.members.join(await inviter.members.invite({ name: 'me' }))).name).toBe('admin-2')
  expect((await failureOf(call(inviter, 'me'))).code).toBe('refused')
})

test('a relay for members gives them alone a slot, with no option, until they are removed', async () => {
  const vps = await startServer({ relayServer: { for: 'members' }, membersOnly: true })
  const folder = await newHome()
  const first = await joined(vps, 'home', { listen: [], home: folder, membersOnly: true }, 'vps')
  expect(first.addresses.map(String)).toEqual([`${vps.addresses[0]}/p2p-circuit/p2p/${first.id}`])
  await first.close()
  const home = await startServer({ listen: [], home: folder, membersOnly: true })
  const laptop = await startHost()
  expect((await laptop.members.join(await home.members.invite({ name: 'laptop' }))).name).toBe('home')
  expect(await call(laptop, 'home')).toEqual([7])
  expect((await laptop.connect('home')).limits).toBeUndefined()
  expect((await startHost({ relay: vps.addresses })).addresses).toEqual([])
  await vps.members.remove('home')
  await eventually(() => expect(home.addresses).toEqual([]))
  await home.members.remove('vps')
  expect(home.reachability().relays).toEqual([])
})

test("a host's own relay works under membersOnly and cannot call it, and allow warns that it blocks one", async () => {
  const warned = warnings()
  const relay = await startServer({ relayServer: true })
  const home = await startServer({ listen: [], membersOnly: true, relay: relay.addresses })
  expect(await call(await joined(home, 'laptop'), 'home')).toEqual([7])
  expect((await failureOf(call(relay, home.id))).code).toBe('refused')
  await startHost({ allow: [home.id], relay: relay.addresses })
  expect(warned()).toContain(`shuts out ${relay.addresses[0]}`)
})

test('a group of members follows joining and removal', async () => {
  const home = await startServer()
  const group = home.client(defineService({ echo }), { members: true })
  const answered = []
  home.on('response:received', ({ peer }) => answered.push(home.members.get(peer).name))
  expect((await failureOf(group.echo(BYTE))).message).toContain('no members')
  expect(home.pendingRequests()).toEqual([])
  await joined(home, 'a')
  await group.echo(BYTE)
  await joined(home, 'b')
  await home.members.remove('a')
  for (let count = 0; count < 2; count++) await group.echo(BYTE)
  expect(answered).toEqual(['a', 'b', 'b'])
})

test('the members file of format 1 opens whole', async () => {
  const home = await newHome()
  await cp(new URL('../../fixtures/members-v1', import.meta.url), home, { recursive: true })
  const { members } = await startHost({ home, relay: false })
  const facts = members.list().map(({ name, isRelay, addresses }) => [name, isRelay, addresses.length])
  expect(facts).toEqual([
    ['vps', true, 1],
    ['laptop', false, 1],
  ])
  expect(members.invitations()).toMatchObject([{ name: 'phone', service: '/x/ssh' }])
  expect(decodeTicket(await readFile(join(home, 'ticket.txt'), 'utf8')).service).toBe('/x/ssh')
})
