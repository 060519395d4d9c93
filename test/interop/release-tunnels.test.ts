/** Tunnels between today's daemon and each released one, which has only the raw form. */
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { beforeAll, describe, expect, test } from 'vitest'
import { embedDaemon, newHome } from '../daemon/support.ts'
import { cutShort, startTcpServer } from '../support/sockets.ts'
import { buildRelease, RELEASES } from './support/release.ts'

describe.each(RELEASES)('a daemon of %s', (commit) => {
  let command: string[]
  beforeAll(async () => {
    const folder = await buildRelease(commit)
    command = [
      process.execPath,
      join(folder, JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).bin.peerline),
    ]
  })

  test.each(['exposes', 'forwards'])('%s, with half-close and resets', async (role) => {
    const [released, today] = await Promise.all([newHome({ command }).start(), embedDaemon()])
    const [far, near] = role === 'exposes' ? [released, today] : [today, released]
    const service = await startTcpServer(async (socket) => {
      const parts = []
      socket.allowHalfOpen = true
      socket.on('data', (part) => parts.push(part))
      socket.on('end', () => (parts.length > 0 ? socket.end(Buffer.concat(parts)) : cutShort(socket, '')))
    })
    const protocol = '/x/test'
    await far.control('POST', '/v1/tunnels', { kind: 'expose', protocol, to: service.address, allow: [near.id] })
    const forward = { kind: 'forward', protocol, listen: '0', target: far.address }
    const port = Number((await near.control('POST', '/v1/tunnels', forward)).body.name.split('/').at(-1))
    const send = (bytes) => buffer(connect({ port, host: '127.0.0.1', allowHalfOpen: true }).end(bytes))
    const sent = randomBytes(2_000_000)
    expect(sent.equals(await send(sent))).toBe(true)

    const tries = []
    today.host.on('outbound:failure', (call) => tries.push(call))
    expect(sent.equals(await send(sent))).toBe(true)
    await expect(send('')).rejects.toMatchObject({ code: 'ECONNRESET' })
    expect(tries).toEqual([])
  })
})
