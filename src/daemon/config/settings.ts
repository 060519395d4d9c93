/**
 * Every setting of the daemon is defined here. Its flag (`--max-connections`), its variable (`PEERLINE_MAX_CONNECTIONS`), its key
 * in the file (`max-connections`) and its lines in the file that `peerline init` writes are all derived from this.
 */
import type { Kind, Shape } from './kinds.ts'

export interface Setting extends Shape {
  /** It has no flag, since other users of the machine can read a command line. */
  isSecret?: boolean
  help: string
  /** A value in TOML. */
  example: string
}

const PEER = '/dns4/node.example.com/tcp/4001/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'

const one = <K extends Kind>(kind: K, help: string, example: string) => ({ kind, help, example })
const limit = <K extends Kind>(kind: K, help: string, example: string) => ({ kind, help, example, mayBeNone: true })
const list = <K extends Kind>(kind: K, help: string, ...examples: string[]) =>
  ({ kind, isList: true, help, example: JSON.stringify(examples).replaceAll('","', '", "') }) as const
const toggle = (help: string) => one('switch', help, 'true')
const choice = <Choice extends string>(help: string, ...choices: Choice[]) => ({
  ...one('text', help, `"${choices[0]}"`),
  choices,
})

export const GROUPS = {
  Addresses: {
    listen: list(
      'listen',
      'where to listen; a bare port is on 127.0.0.1 (default: TCP and WS on port 4001 of every interface)',
      '/ip4/0.0.0.0/tcp/4001',
      '/ip4/0.0.0.0/tcp/4001/ws',
    ),
    announce: list(
      'address',
      'an extra address to tell peers, such as a forwarded port',
      '/dns4/node.example.com/tcp/4001',
    ),
    announceOnly: list(
      'pattern',
      'announce only addresses in this IP range, or with this prefix',
      '/dns4/node.example.com',
    ),
    announceExcept: list('pattern', 'never announce addresses in this IP range, or with this prefix', '10.0.0.0/8'),
    tlsCert: one(
      'watchedFile',
      'the PEM certificate chain to serve on WSS; a renewed file is picked up',
      '"fullchain.pem"',
    ),
    tlsKey: one('watchedFile', 'the PEM private key of that certificate', '"privkey.pem"'),
    trustRoot: list('file', 'a PEM root certificate to trust when dialing WSS', 'ca.pem'),
  },
  Peers: {
    keep: list('peer', 'a peer to stay connected to', PEER),
    allow: list('rule', 'connect only with these members, peer ids and IP ranges', '192.168.0.0/16'),
    deny: list('rule', 'never connect with this peer id or IP range', '203.0.113.0/24'),
    membersOnly: toggle('take calls from members alone; a stranger can only try a ticket'),
    trustedProxy: list('proxy', 'a reverse proxy that may state a peer\'s IP: an IP, a range or "unix"', '127.0.0.1'),
    swarmKey: one('file', 'join the private network of this swarm.key', '"swarm.key"'),
    security: {
      ...list('text', 'the security protocols, in order of preference (default: tls, then noise)', 'tls', 'noise'),
      choices: ['noise', 'tls'] as const,
    },
    maxConnections: one('count', 'how many inbound connections may be open (default: 4096)', '4096'),
    resume: one(
      'time',
      'how long calls wait for a new path; with 0, neither calls nor tunnels do (default: 2m)',
      '"2m"',
    ),
    tunnelResume: one('time', "how long a tunnel's connections wait for a new path (default: 1h)", '"1h"'),
    perf: toggle('serve /perf/1.0.0, with which any peer can measure, and use up, the bandwidth'),
    networkId: one('count', 'sign addresses for this Swarm network, and exchange them with peers', '1'),
  },
  'Discovery and NAT': {
    bootstrap: list('peer', 'a peer through which to join the network', PEER),
    dht: toggle('join a Kademlia DHT, to find peers by their id alone'),
    dhtNetwork: one('text', 'the name of your own DHT, or "public" for that of IPFS (default: peerline)', '"peerline"'),
    dhtMode: choice('whether to answer DHT queries (default: auto)', 'auto', 'client', 'server'),
    mdns: toggle('find peers on the LAN by multicast DNS'),
    relay: {
      ...list('peer', 'be reachable through this relay; without an address, use any relay among the peers', PEER),
      isAlsoSwitch: true as const,
    },
    holePunch: toggle('replace relayed connections with direct ones (needs relay)'),
    autonat: toggle('have peers confirm public addresses by dialing back'),
    upnp: toggle("ask the LAN's router to forward the ports"),
    quic: toggle('dial QUIC addresses, and add QUIC to the default of listen'),
    relayServer: toggle('relay connections for other peers'),
    relayFor: choice(
      'who may hold a slot on this relay; members have no limits by default (default: anyone)',
      'members',
      'anyone',
    ),
    relayMaxReservations: limit('count', 'how many peers may hold a slot on this relay, or none (default: 128)', '128'),
    relayMaxPerIp: limit('count', 'how many slots the peers at one IP may hold, or none (default: 16)', '16'),
    relayMaxCircuits: limit('count', 'how many relayed connections each peer may have, or none (default: 16)', '16'),
    relayMaxDuration: limit('time', 'how long a relayed connection may last, or none (default: 2m)', '"2m"'),
    relayMaxBytes: limit(
      'size',
      'how much a relayed connection may carry each way, or none (default: 16MiB)',
      '"16MiB"',
    ),
  },
  Operation: {
    api: one('port', 'serve the control API on TCP too; callers need the token', '"127.0.0.1:5001"'),
    apiToken: {
      ...one(
        'text',
        'the token for the control API on TCP (default: generated, and kept in api.token in the home)',
        '"16-or-more-random-characters"',
      ),
      isSecret: true,
    },
    metrics: one('port', 'serve /metrics, /healthz, /readyz and the status page', '"127.0.0.1:9464"'),
    logLevel: choice('the lowest level that is logged (default: info)', 'info', 'debug', 'warn', 'error'),
    logFormat: choice('the format of the log (default: text on a terminal, else json)', 'json', 'text'),
    closeTimeout: one(
      'time',
      'on stopping, how long to wait for tunnels, and then again for requests (default: 10s)',
      '"10s"',
    ),
  },
} satisfies Record<string, Record<string, Setting>>

/** The table `[autotls]`, whose keys drop the prefix `autotls-`, and where `autotls` is `enabled`. The flags are shared with `peerline cert`. */
export const AUTOTLS = {
  autotls: toggle("get and renew a certificate so that browsers can dial; this accepts the CA's terms"),
  autotlsIp: toggle('get a certificate for each public IP, with no broker; this turns AutoTLS on'),
  autotlsName: list(
    'text',
    'get a certificate for a domain name of your own; this turns AutoTLS on',
    'node.example.com',
  ),
  acmeTlsPort: one('count', 'the local port that port 443 is forwarded to, for TLS-ALPN-01', '4001'),
  acmeHttpPort: one('count', 'the local port that port 80 is forwarded to, or 80 itself, for HTTP-01', '8080'),
  ca: one('text', 'an ACME directory, "staging", or "letsencrypt" (the default)', '"staging"'),
  caRoot: list('file', 'PEM roots to trust for HTTPS to the CA and the broker', 'ca.pem'),
  email: one('text', 'a contact for a new ACME account', '"ops@example.com"'),
  profile: one('text', 'an ACME profile', '"shortlived"'),
  eabKeyId: one('text', 'the key id for external account binding', '"kid-1"'),
  eabHmacKey: one('text', 'the HMAC key for external account binding', '"c2VjcmV0"'),
  domain: one('text', "the broker's zone (default: libp2p.direct)", '"p2p.example.com"'),
  broker: one(
    'text',
    "the broker's URL (default: https://registration.<zone>)",
    '"https://registration.p2p.example.com"',
  ),
  brokerToken: one('text', "the broker's access token", '"secret"'),
  dnsServer: list('text', 'a DNS server on which to check for the challenge record', '192.0.2.53'),
  allowPrivateAddresses: toggle('use private addresses too, for a broker on this network'),
  addressForm: choice('announce /dns4 (short, the default) or /tls/sni', 'short', 'long'),
} satisfies Record<string, Setting>

export const TOP_LEVEL = { ...GROUPS.Addresses, ...GROUPS.Peers, ...GROUPS['Discovery and NAT'], ...GROUPS.Operation }
export const SETTINGS = { ...TOP_LEVEL, ...AUTOTLS }

export type SettingName = keyof typeof SETTINGS

/** The settings that a temporary node takes as flags. */
export const DIALING: readonly SettingName[] = [
  'bootstrap',
  'dht',
  'dhtNetwork',
  'mdns',
  'trustRoot',
  'swarmKey',
  'security',
]

/** The settings that `createHost` takes as they are, under the same name. */
export const FOR_HOST = [
  ...(['announce', 'announceOnly', 'announceExcept'] as const),
  ...(['allow', 'deny', 'membersOnly', 'maxConnections', 'perf'] as const),
  ...(['relay', 'holePunch', 'autonat', 'upnp', 'quic'] as const),
]

/** The settings that only the daemon reads, as they are, from `daemon.options`. */
export const FOR_DAEMON = ['api', 'apiToken', 'metrics'] as const

export const keyOf = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)
export const variableOf = (name: string): string => `PEERLINE_${keyOf(name).replaceAll('-', '_').toUpperCase()}`
export const autoTlsKeyOf = (name: string): string =>
  name === 'autotls' ? 'enabled' : keyOf(name).replace(/^autotls-/, '')
/** How a message names a setting of the file. */
export const fileKeyOf = (name: string): string => (name in AUTOTLS ? `[autotls] ${autoTlsKeyOf(name)}` : keyOf(name))
