import * as measures from './measures.js'

const EVERYONE = ['peerline', 'plain', 'noise', 'tls', 'stock', 'go', 'rust', 'http2', 'socket']
const NO_MORE_THAN_STOCK = { of: 'peerline', against: 'stock', atMost: 1 }

const heapRow = (count, watchMs) => ({
  label: `Heap for each of ${count.toLocaleString('en-US')} idle connections`,
  unit: 'KB',
  measure: measures.kilobytesPerConnection(count, watchMs),
  contenders: ['peerline', 'stock'],
  needs: 'go',
  targets: [NO_MORE_THAN_STOCK],
})

/**
 * What is measured, for whom, and what is asked of it. A target bounds the figure `of` one contender, divided by that
 * of `against` where there is one. `needs` names a peer that must be built besides the contenders.
 */
export const rows = {
  concurrent: {
    label: '64 in flight',
    unit: 'calls/s',
    measure: measures.callRate(64),
    contenders: EVERYONE,
    charted: true,
    targets: [
      { of: 'peerline', against: 'stock', atLeast: 40 },
      { of: 'peerline', against: 'go', atLeast: 1 },
      { of: 'peerline', against: 'rust', atLeast: 1 },
    ],
  },
  serial: {
    label: '1 in flight',
    unit: 'calls/s',
    measure: measures.callRate(1),
    contenders: EVERYONE,
    charted: true,
    targets: [{ of: 'peerline', against: 'stock', atLeast: 8 }],
  },
  'go-client': {
    label: 'Go client calling, 64 in flight',
    unit: 'calls/s',
    measure: measures.callRate(64, 'go'),
    contenders: ['peerline', 'noise', 'stock'],
    needs: 'go',
    targets: [{ of: 'peerline', against: 'stock', atLeast: 2.5 }],
  },
  bulk: {
    label: '8 MiB replies',
    unit: 'MB/s',
    measure: measures.megabytesPerSecond,
    contenders: EVERYONE,
    charted: true,
    targets: [
      { of: 'peerline', against: 'stock', atLeast: 1.5 },
      { of: 'peerline', against: 'socket', atLeast: 0.8 },
    ],
  },
  'round-trips': {
    label: 'A call through a 50 ms proxy',
    unit: 'round trips',
    measure: measures.roundTrips,
    contenders: ['peerline', 'plain', 'stock', 'go', 'rust'],
    // One round trip, with room for the proxy's timers and the work at each end.
    targets: [
      { of: 'peerline', atMost: 1.2 },
      { of: 'plain', atMost: 1.2 },
    ],
  },
  p99: {
    label: 'p99 of small calls beside bulk',
    unit: 'ms',
    measure: measures.p99BesideBulk,
    contenders: ['peerline', 'plain', 'stock', 'http2'],
    targets: [],
  },
  handshakes: {
    label: 'Connect, call and close',
    unit: 'handshakes/s',
    measure: measures.handshakeRate,
    contenders: ['peerline', 'noise', 'tls', 'stock'],
    targets: [{ of: 'peerline', against: 'stock', atLeast: 1 }],
  },
  'heap-200': heapRow(200, 1000),
  'heap-2000': {
    ...heapRow(2000, 11_000),
    slow: true,
    // Growth is linear if a connection costs about as much among 2,000 as among 200.
    targets: [NO_MORE_THAN_STOCK, { of: 'peerline', against: 'peerline', inRow: 'heap-200', atMost: 1.1 }],
  },
  help: {
    label: '`peerline --help`',
    unit: 'ms',
    measure: measures.helpMs,
    contenders: ['peerline', 'node'],
    targets: [{ of: 'peerline', against: 'node', atMost: 3 }],
  },
  start: {
    label: 'Start to ready',
    unit: 'ms',
    measure: measures.readyMs,
    contenders: ['peerline', 'stock'],
    targets: [NO_MORE_THAN_STOCK],
  },
}
