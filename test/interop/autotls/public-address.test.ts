// Loopback cannot show that a public address passes the client's and the broker's filters and is announced. Here every
// process runs in a network namespace of its own making, which has such addresses and no link to anything.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { eventually } from '../../support/hosts.ts'
import { cliPath, run, scratchFolder, start } from '../../support/process.ts'
import { goDial, startPebble } from './rig.ts'

/** Gives the command line that enters the new namespace. */
async function isolatedNetwork(ip) {
  const script = `ip link set lo up && ip address add ${ip} dev lo && echo ready && exec cat`
  const holder = start('unshare', ['--net', 'sh', '-c', script])
  expect(await holder.nextLine()).toBe('ready')
  return ['nsenter', `--net=/proc/${holder.child.pid}/ns/net`]
}

test.each([
  ['11.0.0.1', '/ip4/11.0.0.1/tcp/4001', /^\/dns4\/11-0-0-1\.k\w+\.forge\.test\/tcp\/4001\/tls\/ws/],
  ['2f00::1', '/ip6/2f00::1/tcp/4001', /^\/dns6\/2f00--1\.k\w+\.forge\.test\/tcp\/4001\/tls\/ws/],
])('a daemon whose one public address is %s needs no allowance for private ones', async (ip, listen, shape) => {
  const inside = await isolatedNetwork(ip)
  const home = scratchFolder()
  const peerline = (launch, ...args) =>
    launch(inside[0], [inside[1], process.execPath, cliPath, ...args, '--home', home, '--json'])

  const broker = peerline(start, 'broker', '--domain=forge.test', '--http=127.0.0.1:0', '--dns=127.0.0.1:0')
  const { url, dns } = JSON.parse(await broker.nextLine())
  const pebble = await startPebble({ url, dnsAddresses: dns }, {}, inside)
  const rootFile = join(home, 'root.pem')
  writeFileSync(rootFile, pebble.httpsRoot)
  const daemon = peerline(
    start,
    ...['daemon', '--listen', listen, '--listen=/ip4/127.0.0.1/tcp/0', '--autotls', '--ca', pebble.directory],
    ...['--ca-root', rootFile, '--domain=forge.test', '--broker', url, '--dns-server', pebble.dns],
  )
  await eventually(() => expect(daemon.stderr()).toContain('serving a certificate'))

  const { addresses } = JSON.parse((await peerline(run, 'cert', 'status')).stdout)
  expect(addresses).toEqual([expect.stringMatching(shape)])
  expect(JSON.parse((await peerline(run, 'id')).stdout).addresses).toContain(addresses[0])
  expect(await goDial(addresses[0], pebble.dns, pebble.root, inside)).toMatchObject({ code: 0 })
})
