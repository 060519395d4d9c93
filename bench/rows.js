import { BAD_LINKS } from './helpers.js'

/**
 * The tables. A row shows one figure of one workload, and has a line for each `rival`: the pair `ours` beside the pair
 * `theirs`. Rows that need the same pair in the same workload share its samples.
 */
const NATIVE = ['go', 'rust']

const ON_LINKS = ['tcp', 'go']

const serving = NATIVE.map((rival) => ({ rival, ours: `${rival}>peerline`, theirs: rival }))
const calling = NATIVE.map((rival) => ({ rival, ours: `peerline>${rival}`, theirs: rival }))
const visited = NATIVE.map((rival) => ({ rival, ours: 'go>peerline', theirs: `go>${rival}` }))
const beside = (rivals, ours = 'peerline') => rivals.map((rival) => ({ rival, ours, theirs: rival }))

const row = (label, workload, lines, metric = 'value') => ({ label, workload, lines, metric })

/** The rows of a link that loses nothing, whose workloads' names start with `prefix`. */
function cleanLinkRows(prefix, rivals) {
  const named = (name, label, metric) => [`${prefix}-${name}`, row(label, `${prefix}-${name}`, beside(rivals), metric)]
  return Object.fromEntries([
    named('stream', 'A 64 MiB stream of replies at 200 Mbit/s, Mbit/s'),
    named('upload', 'A 64 MiB upload, Mbit/s'),
    named('300', 'A stream at 300 ms, once under way, Mbit/s'),
    named('reply', 'One first reply of 8 MiB, Mbit/s'),
    [`${prefix}-tunnel`, row('64 MiB through a tunnel, Mbit/s', `${prefix}-stream`, beside(['tcp'], 'tunnel'))],
    named('small-20', 'A small call beside a download at 20 Mbit/s, ms', 'smallMs'),
    named('small-1', 'The same at 1 Mbit/s, ms', 'smallMs'),
    named('share', 'Share of 20 Mbit/s beside a bare download'),
  ])
}

const badLinkRows = Object.entries(BAD_LINKS).flatMap(([name, { label, mbps, roundTripMs, lossPercent }]) => [
  [name, row(`${label} (${mbps} Mbit/s, ${roundTripMs} ms, ${lossPercent}% lost), Mbit/s`, name, beside(ON_LINKS))],
  [`${name}-small`, row('A small call beside that, ms', name, beside(ON_LINKS), 'smallMs')],
])

export const tables = [
  {
    title: "On libp2p's usual wire",
    caption: 'A stream for each request. A pair of the other implementation runs, and then one end is a Peerline host.',
    rows: {
      'serve-64': row('Serving, 64 in flight, calls/s', 'concurrent', serving),
      'call-64': row('Calling, 64 in flight, calls/s', 'concurrent', calling),
      'serve-1': row('Serving, 1 in flight, calls/s', 'serial', serving),
      'call-1': row('Calling, 1 in flight, calls/s', 'serial', calling),
      'serve-bulk': row('Serving 8 MiB replies, MB/s', 'bulk', serving),
      'call-bulk': row('Fetching 8 MiB replies, MB/s', 'bulk', calling),
      'call-bulk-2': row('The same, 2 in flight', 'twoBulk', [calling[0]]),
      'call-bulk-idle': row('The same, after the process has been idle', 'bulkAfterIdle', [
        calling[0],
        ...beside(['socket'], 'peerline>go'),
      ]),
      'plain-64': row('Both ends, 64 in flight, calls/s', 'concurrent', beside(['stock', 'go'], 'plain')),
      'first-reply-plain': row(
        'Calling, round trips from nothing to the first reply',
        'firstReply',
        calling.slice(0, 1),
      ),
      'round-trips': row('Both ends, round trips for a call', 'roundTrips', beside(['stock', 'go'], 'plain')),
    },
  },
  {
    title: 'Accepting connections',
    caption: 'The clients are Go hosts, and only the server changes.',
    rows: {
      'accept-tls': row('Connect, call and close from 8 hosts, TLS, a second', 'tlsVisits', visited),
      'accept-noise': row('Connect, call and close from 8 hosts, Noise, a second', 'noiseVisits', visited),
      'storm-answered': row('2,000 hosts at once: answered', 'storm', visited, 'answered'),
      storm: row('2,000 hosts at once: seconds until all are answered', 'storm', visited),
      'storm-p99': row("2,000 hosts at once: connected peers' p99, ms", 'storm', visited, 'p99Ms'),
      'heap-200': row('Heap for each of 200 idle connections, KB', 'heap200', beside(['stock'])),
      'heap-2000': row('Heap for each of 2,000 idle connections, KB', 'heap2000', beside(['stock'])),
    },
  },
  {
    title: 'Between Peerline hosts',
    caption: 'Calls share one stream, so this compares different wire protocols.',
    rows: {
      'pipeline-64': row('64 in flight, calls/s', 'concurrent', beside(['stock', ...NATIVE, 'http2'])),
      'pipeline-1': row('1 in flight, calls/s', 'serial', beside(['stock', ...NATIVE, 'http2', 'socket'])),
      'pipeline-bulk': row('8 MiB replies, MB/s', 'bulk', beside(['stock', ...NATIVE, 'socket'])),
      typed: row('Typed call, 64 in flight, calls/s', 'typed', beside(['connect'])),
      p99: row('p99 of small calls beside bulk, ms', 'besideBulk', beside(['stock', 'http2'])),
      'first-reply': row('Round trips from nothing to the first reply', 'firstReply', beside(['stock', 'go'])),
      'reset-pause': row('Round trips that a download pauses after a reset', 'resetPause', [{ ours: 'peerline' }]),
      handshakes: row('Connect, call and close, a second', 'handshakes', beside(['stock'])),
    },
  },
  {
    title: 'On a long link',
    caption: "The kernel's TCP between two network namespaces. The round trip is 100 ms unless the row says otherwise.",
    rows: {
      ...cleanLinkRows('link', ON_LINKS),
      'link-share-cubic': row('The same, with CUBIC', 'link-share-cubic', beside(ON_LINKS)),
      'link-from-go': row('64 MiB from a Go server, Mbit/s', 'link-stream', [calling[0]]),
      'link-from-go-small': row('A small call beside a download from Go, ms', 'link-small-20', [calling[0]], 'smallMs'),
    },
  },
  {
    title: 'Through a proxy',
    caption: 'The same links, made by a TCP proxy with a bounded queue. There is no slow start, and no loss.',
    rows: cleanLinkRows('proxy', ['tcp']),
  },
  {
    title: 'On bad links',
    caption: "A download once under way, on the kernel's TCP. Packets are lost in both directions, in runs.",
    rows: {
      ...Object.fromEntries(badLinkRows),
      medley: row('A mixed load on all seven: failed calls and lost connections', 'medley', [{ ours: 'peerline' }]),
    },
  },
  {
    title: 'Starting',
    caption: 'From starting the process.',
    rows: {
      help: row('`peerline --help`, ms', 'help', beside(['node'])),
      start: row('A daemon is ready, ms', 'ready', beside(['stock'])),
    },
  },
]

export const rows = Object.assign({}, ...tables.map((table) => table.rows))

/** The lines of the README's table, as a row and a rival. */
export const headlines = [
  ['serve-64', 'go', 'Serving a Go client, 64 in flight, calls/s'],
  ['call-64', 'go', 'Calling a Go server, 64 in flight, calls/s'],
  ['serve-bulk', 'go', 'Serving 8 MiB replies to Go, MB/s'],
  ['storm-answered', 'go', '2,000 Go hosts connect and call at once, answered'],
  ['pipeline-64', 'stock', 'Between Peerline hosts, 64 in flight, calls/s'],
  ['typed', 'connect', 'Between Peerline hosts, typed calls/s'],
  ['link-stream', 'tcp', 'A 64 MiB stream at 200 Mbit/s and 100 ms, Mbit/s'],
  ['link-small-20', 'go', 'A small call beside a download, 100 ms away, ms'],
]
