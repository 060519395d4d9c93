/**
 * A small internet of network namespaces. Every link is made inside them, so no route leads to this machine's network.
 * Its addresses are from a public range because libp2p's engines ignore the ranges that are set aside for tests.
 */
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished, vi } from 'vitest'
import { projectRoot, scratchFolder, start } from '../../support/process.ts'
import { drive } from '../support/peers.ts'
import { buildGo, runTool } from '../support/toolchain.ts'

const here = join(projectRoot, 'test/interop/reach')
const PUBLIC = '44.0.0'
export const TCP = '/ip4/0.0.0.0/tcp/4001'
export const QUIC = '/ip4/0.0.0.0/udp/4001/quic-v1'

let goBuild: Promise<string> | undefined
/** A cold build takes minutes, so call this in `beforeAll`. */
export function buildGoNode() {
  goBuild ??= buildGo(join(here, 'go'), 'go-reach')
  return goBuild
}

/** Waits, with room for backoff on a loaded machine, until `check` stops throwing. */
export const inTime = (check) => vi.waitFor(check, { timeout: 90_000, interval: 200 })

class Machine {
  name = `peerline-${randomBytes(4).toString('hex')}`

  static async create() {
    const machine = new this()
    await runTool('ip', ['netns', 'add', machine.name])
    onTestFinished(() => runTool('ip', ['netns', 'delete', machine.name]))
    await machine.ip('link set lo up')
    return machine
  }

  async ip(...commands) {
    for (const command of commands) await runTool('ip', ['-n', this.name, ...command.split(' ')])
  }

  async exec(...command) {
    return (await runTool('ip', ['netns', 'exec', this.name, ...command])).stdout
  }

  /** The arguments of `ip` that run a program here. */
  within(...command) {
    return ['netns', 'exec', this.name, ...command]
  }

  /** Starts a Peerline host, which obeys the commands of node.js. */
  peerline(options) {
    return this.#drive([process.execPath, join(here, 'node.js')], options)
  }

  async go(options) {
    return this.#drive([await buildGoNode()], options)
  }

  async #drive(program, options) {
    const { ready, stop } = drive(['ip', ...this.within(...program)], options)
    onTestFinished(async () => void (await stop()))
    const { id, send } = await ready
    const ask = async (...command) => (await send(...command)).value
    return {
      id,
      ask,
      kill: stop,
      /** Where the node listens on this machine's own IP. */
      address: `/ip4/${this.address}/tcp/4001/p2p/${id}`,
      quic: `/ip4/${this.address}/udp/4001/quic-v1/p2p/${id}`,
      /** Closes the host, and waits for the process to end by itself. Signal 0 is not delivered. */
      close: () => ask('close').then(() => stop(0)),
    }
  }
}

/** A machine with a bridge, on which others are plugged in. */
class Hub extends Machine {
  #lastHost = 1

  async open(subnet) {
    this.subnet = subnet
    await this.ip('link add lan type bridge mcast_snooping 0', `addr add ${subnet}.1/24 dev lan`, 'link set lan up')
    return this
  }

  /** A new machine on this network. What it sends to unknown networks is dropped without a word. */
  async host(Kind = Machine) {
    const machine = await Kind.create()
    const port = `port${++this.#lastHost}`
    machine.address = `${this.subnet}.${this.#lastHost}`
    await this.ip(`link add ${port} type veth peer name eth0 netns ${machine.name}`, `link set ${port} master lan up`)
    await machine.ip(
      `addr add ${machine.address}/24 dev eth0`,
      'link set eth0 up',
      `route add default via ${this.subnet}.1`,
    )
    return machine
  }
}

/** A home router: it masquerades, and drops whatever the inside has not asked for. */
class Router extends Hub {
  async translate(hasRandomPorts) {
    await this.exec('sh', '-c', 'echo 1 > /proc/sys/net/ipv4/ip_forward')
    await this.exec(
      'nft',
      `table inet router {
        chain upnp { }
        chain upnp_in { }
        chain upnp_out { }
        chain outage { type filter hook forward priority -10; }
        chain input { type filter hook input priority 0; iifname eth0 drop; }
        chain forward { type filter hook forward priority 0; iifname eth0 ct state new ct status ! dnat drop; }
        chain inbound { type nat hook prerouting priority -100; jump upnp_in; }
        chain outbound { type nat hook postrouting priority 100; oifname eth0 masquerade ${hasRandomPorts ? 'fully-random' : ''}; }
      }`,
    )
  }

  cut() {
    return this.exec('nft', 'add rule inet router outage drop')
  }

  heal() {
    return this.exec('nft', 'flush chain inet router outage')
  }

  forwardTcp(port, machine) {
    return this.exec('nft', `add rule inet router inbound iifname eth0 tcp dport ${port} dnat ip to ${machine.address}`)
  }

  /** Runs miniupnpd for the LAN. */
  async serveUpnp() {
    await runTool('miniupnpd', ['--version'])
    const folder = scratchFolder()
    const settings = {
      ext_ifname: 'eth0',
      listening_ip: 'lan',
      ipv6_disable: 'yes',
      enable_natpmp: 'no',
      upnp_table_name: 'router',
      upnp_nat_table_name: 'router',
      upnp_forward_chain: 'upnp',
      upnp_nat_chain: 'upnp_in',
      upnp_nat_postrouting_chain: 'upnp_out',
      uuid: crypto.randomUUID(),
    }
    const lines = Object.entries(settings).map(([name, value]) => `${name}=${value}\n`)
    writeFileSync(join(folder, 'upnp.conf'), lines.join(''))
    return start('ip', this.within('miniupnpd', '-d', '-f', join(folder, 'upnp.conf'), '-P', join(folder, 'upnp.pid')))
  }

  mappedPorts() {
    return this.exec('nft', 'list chain inet router upnp_in')
  }
}

export class Internet extends Hub {
  #lastLan = 0

  static async start() {
    const internet = await Internet.create()
    // A new namespace may inherit forwarding, and would then answer what it cannot route.
    await internet.exec('sh', '-c', 'echo 0 > /proc/sys/net/ipv4/ip_forward')
    return internet.open(PUBLIC)
  }

  /** A router with a LAN behind it. With `hasRandomPorts` it is a symmetric NAT. */
  async nat({ hasRandomPorts = false } = {}) {
    const router = await this.host(Router)
    await router.open(`192.168.${++this.#lastLan}`)
    await router.translate(hasRandomPorts)
    return router
  }
}
