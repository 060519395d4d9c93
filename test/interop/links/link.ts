/** Slow, long and lossy links, for the benchmark and the interop suite. */
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { projectRoot } from '../../support/process.ts'
import { drive } from '../support/peers.ts'
import { buildGo, runTool } from '../support/toolchain.ts'

/** The links on which iroh tests its connections. */
export const BAD_LINKS = {
  'good-wifi': { label: 'Good Wi-Fi', mbps: 100, roundTripMs: 16, lossPercent: 0.1 },
  'busy-wifi': { label: 'Busy Wi-Fi', mbps: 25, roundTripMs: 40, lossPercent: 1 },
  'weak-4g': { label: 'Weak 4G', mbps: 8, roundTripMs: 90, lossPercent: 2 },
  'slow-3g': { label: 'Slow 3G', mbps: 3, roundTripMs: 200, lossPercent: 3 },
  'busy-cell': { label: 'Busy cellular', mbps: 1.5, roundTripMs: 300, lossPercent: 5 },
  'bad-cell': { label: 'Very bad cellular', mbps: 0.8, roundTripMs: 450, lossPercent: 8 },
  satellite: { label: 'Satellite', mbps: 25, roundTripMs: 600, lossPercent: 1.5 },
}

/** A router's queue holds a round trip's worth of bytes, and at least this many. */
const MIN_QUEUE_BYTES = 64 * 1024
/** The usual limit of 4 MiB would keep any socket from filling 200 Mbit/s at 300 ms. */
const SOCKET_BUFFERS = ['wmem', 'rmem'].map((name) => `echo 4096 131072 33554432 > /proc/sys/net/ipv4/tcp_${name}`)

let build: Promise<string> | undefined
export function buildShaper() {
  build ??= buildGo(join(projectRoot, 'test/interop/links/shaper'))
  return build
}

/**
 * Makes a link, and gives its `near` and `far` ends. Each has the `ip` to listen on, and the `prefix` of a command that
 * runs there. `reach(address)` gives what the near end dials for a listener at the far end. `defer` takes the cleanups,
 * to be run last first.
 *
 * The ends are two network namespaces with no other link, so the kernel's TCP meets the queue and the losses. With
 * `proxy` they are both this machine's loopback, and nothing is lost.
 */
export async function openLink(defer, { mbps, roundTripMs, lossPercent = 0, proxy = false, congestion }) {
  const queueMs = Math.max(roundTripMs, MIN_QUEUE_BYTES / (mbps * 125))
  const startShaper = async (prefix) => {
    const shaper = drive([...prefix, await buildShaper()], { mbps, roundTripMs, lossPercent, queueMs, proxy })
    defer(shaper.end)
    return shaper.ready
  }
  if (proxy) {
    const { send } = await startShaper([])
    const end = { ip: '127.0.0.1', prefix: [] }
    const reach = async (address) => {
      const { port } = await send('forward', undefined, { port: Number(address.split('/')[4]) })
      return address.replace(/\/tcp\/\d+/, `/tcp/${port}`)
    }
    return { near: end, far: end, reach }
  }
  const [near, far] = [await addNamespace(defer, '44.0.0.2'), await addNamespace(defer, '44.0.0.3')]
  await startShaper(near.prefix)
  await near.run(`ip link set far netns ${far.name}`)
  for (const [end, device, other] of [
    [near, 'near', far],
    [far, 'far', near],
  ]) {
    await end.run(
      ...SOCKET_BUFFERS,
      'ip link set lo up',
      `ip addr add ${end.ip}/32 dev ${device}`,
      `ip link set ${device} txqueuelen 10000 up`,
      `ip route add ${other.ip} dev ${device} ${congestion ? `congctl ${congestion}` : ''}`,
    )
  }
  return { near, far, reach: async (address) => address }
}

async function addNamespace(defer, ip) {
  const name = `peerline-${randomBytes(4).toString('hex')}`
  await runTool('ip', ['netns', 'add', name])
  defer(() => runTool('ip', ['netns', 'delete', name]))
  const run = (...commands) => runTool('ip', ['netns', 'exec', name, 'sh', '-ec', commands.join('\n')])
  return { name, ip, prefix: ['ip', 'netns', 'exec', name], run }
}
