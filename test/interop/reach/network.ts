/**
 * A small internet of network namespaces. Every link is made inside them, so no route leads to this machine's network.
 * Its addresses are from a public range because libp2p's engines ignore the ranges that are set aside for tests.
 */
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { onTestFinished, vi } from 'vitest'
import { projectRoot, scratchFolder, start } from '../../support/process.ts'
import { drive } from '../support/peers.ts'
import { buildGo, runTool } from '../support/toolchain.ts'

const here = join(projectRoot, 'test/interop/reach')
const PUBLIC = '44.0.0'
const PUBLIC6 = '2a0e:44:0'
export const TCP = '/ip4/0.0.0.0/tcp/4001'
export const TCP6 = '/ip6/::/tcp/4001'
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
    // Until its link-local address is checked for duplicates, which takes seconds, a router forwards no IPv6.
    await machine.exec('sh', '-c', 'echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad')
    return machine
  }

  async ip(...commands) {
    await runTool('sh', ['-c', 'printf "%s\\n" "$@" | ip -n "$0" -batch -', this.name, ...commands])
  }

  async exec(...command) {
    return (await runTool('ip', ['netns', 'exec', this.name, ...command])).stdout
  }

  /** The arguments of `ip` that run a program here. */
  within(...command) {
    return ['netns', 'exec', this.name, ...command]
  }

  /** Pulls the cable, and with it the IPs, and plugs the machine into another network. */
  async moveTo(network, offlineMs = 0) {
    await this.ip('link del eth0')
    await sleep(offlineMs)
    await network.plug(this)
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
      address6: `/ip6/${this.address6}/tcp/4001/p2p/${id}`,
      quic: `/ip4/${this.address}/udp/4001/quic-v1/p2p/${id}`,
      /** Closes the host, and waits for the process to end by itself. Signal 0 is not delivered. */
      close: () => ask('close').then(() => stop(0)),
    }
  }
}

/** A machine with a bridge, on which others are plugged in. */
class Hub extends Machine {
  #lastHost = 1

  /** Either prefix may be missing, and the network then lacks that family. */
  async open(subnet, subnet6) {
    Object.assign(this, { subnet, subnet6 })
    await this.ip(
      // A bridge without an address of its own takes its lowest port's, which changes as machines are plugged in.
      `link add lan address 02:00:${this.name.slice(-8).match(/../g).join(':')} type bridge mcast_snooping 0`,
      ...(subnet ? [`addr add ${subnet}.1/24 dev lan`] : []),
      ...(subnet6 ? [`addr add ${subnet6}::1/64 dev lan nodad`] : []),
      'link set lan up',
    )
    return this
  }

  /** A new machine on this network. What it sends to unknown networks is dropped without a word. */
  async host(Kind = Machine) {
    const machine = await Kind.create()
    await this.plug(machine)
    return machine
  }

  /** Gives a machine a cable to this network, with IPs and, unless it is only a side link, default routes. */
  async plug(machine, { device = 'eth0', isSideLink = false } = {}) {
    const { subnet, subnet6 } = this
    const number = ++this.#lastHost
    const [address, address6] = [subnet && `${subnet}.${number}`, subnet6 && `${subnet6}::${number}`]
    if (!isSideLink) Object.assign(machine, { address, address6, port: `port${number}` })
    const gateways = isSideLink ? [] : [subnet && `${subnet}.1`, subnet6 && `${subnet6}::1`].filter(Boolean)
    await this.ip(
      `link add port${number} type veth peer name ${device} netns ${machine.name}`,
      `link set port${number} master lan up`,
    )
    await machine.ip(
      ...(address ? [`addr add ${address}/24 dev ${device}`] : []),
      ...(address6 ? [`addr add ${address6}/64 dev ${device} nodad`] : []),
      `link set ${device} up`,
      ...gateways.map((gateway) => `route add default via ${gateway}`),
    )
  }
}

/** What each kind of NAT adds to masquerading. All of them drop whatever else the inside has not asked for. */
const NAT_RULES = {
  /** A full cone: once a port has sent anything, anyone can reach it. */
  open: {
    inbound: 'iifname eth0 dnat ip to tcp dport map @mapped;',
    outbound: 'oifname eth0 update @mapped { tcp sport : ip saddr }; oifname eth0 meta nfproto ipv4 masquerade;',
  },
  /** It keeps the source port, and lets in only replies. */
  moderate: { outbound: 'oifname eth0 meta nfproto ipv4 masquerade;' },
  /** A symmetric NAT: a random port for each destination. */
  strict: { outbound: 'oifname eth0 meta nfproto ipv4 masquerade fully-random;' },
}

/** A home router: a NAT for IPv4, and for IPv6 a firewall that lets in only replies. */
class Router extends Hub {
  async translate(kind) {
    const { inbound = '', outbound } = NAT_RULES[kind]
    await this.exec('sh', '-c', 'cd /proc/sys/net; echo 1 > ipv4/ip_forward; echo 1 > ipv6/conf/all/forwarding')
    await this.exec(
      'nft',
      `table inet router {
        map mapped { type inet_service : ipv4_addr; flags dynamic; size 1024; }
        chain upnp { }
        chain upnp_in { }
        chain upnp_out { }
        chain outage { type filter hook forward priority -10; }
        chain input { type filter hook input priority 0; iifname eth0 meta l4proto != icmpv6 drop; }
        chain forward { type filter hook forward priority 0; iifname eth0 ct state new ct status ! dnat drop; }
        chain inbound { type nat hook prerouting priority -100; jump upnp_in; ${inbound} }
        chain outbound { type nat hook postrouting priority 100; ${outbound} }
      }`,
    )
  }

  openTcp6(port) {
    return this.exec('nft', `insert rule inet router forward meta nfproto ipv6 tcp dport ${port} accept`)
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

  static async start({ hasIp6 = false } = {}) {
    const internet = await Internet.create()
    // A new namespace may inherit forwarding, and would then answer what it cannot route.
    await internet.exec('sh', '-c', 'cd /proc/sys/net; echo 0 > ipv4/ip_forward; echo 1 > ipv6/conf/all/forwarding')
    await internet.ip('route add blackhole ::/0')
    return internet.open(PUBLIC, hasIp6 ? `${PUBLIC6}:0` : undefined)
  }

  /** A router with a LAN behind it. `kind` is one of {@link NAT_RULES}, and `ip` is `'v4'`, `'v6'` or `'both'`. */
  async nat({ kind = 'moderate', ip = 'v4' } = {}) {
    const number = ++this.#lastLan
    const router = await this.host(Router)
    await router.open(ip === 'v6' ? undefined : `192.168.${number}`, ip === 'v4' ? undefined : `${PUBLIC6}:${number}`)
    await router.translate(kind)
    if (router.subnet6) await this.ip(`route add ${router.subnet6}::/64 via ${router.address6}`)
    return router
  }
}
