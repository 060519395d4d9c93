/** The library's rows of the table in guards.test.ts. */
import { peerIdFromString } from '@libp2p/peer-id'
import { defineService, PeerlineError } from '../../src/index.ts'
import { echo, LOOPBACK, startHost, startServer } from '../support/hosts.ts'

const FRIEND = '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'
const NO_FILE = 'the library reads no settings from a file'
const NO_FUNCTION = 'it takes no function'
const WARNED = 'open with a warning'

const service = defineService({ echo })
const reply = (request) => request
const throwing = () => {
  throw new Error('a fault of the guard')
}
const rejecting = async () => throwing()
const turnAway = () => Promise.reject(new PeerlineError('refused', 'no strangers'))
const all = (outcome, makeMistakes) => makeMistakes.map((makeMistake) => [outcome, makeMistake])
const succeeds = (promise) =>
  promise.then(
    () => true,
    () => false,
  )

/** Whether a new peer's call to `server` is answered, on either wire. */
const strangerCalls = (server) => async () => {
  const strangers = await Promise.all([startHost(), startHost({ pipeline: false })])
  const calls = strangers.map((stranger) =>
    stranger.request(server.addresses, echo, Uint8Array.of(1), { whenThrottled: 'fail' }),
  )
  return succeeds(Promise.any(calls))
}

/** Each of these takes the options to get wrong, and `change`, which runs once the guard is in force. */
const host = (options, change) => async () => {
  const server = await startServer(options)
  await change?.(server, options)
  return strangerCalls(server)
}
const serving = (serve) => (options, change) => async () => {
  const server = await startHost({ listen: [LOOPBACK] })
  const registration = await serve(server, options)
  await change?.(registration, options)
  return strangerCalls(server)
}
const handler = serving((server, options) => server.handle(echo, reply, options))
const method = serving(async (server, options) => (await server.serve(service, { echo: reply }, options)).methods.echo)
const relay = (options, change) => async () => {
  const server = await startHost({ listen: [LOOPBACK], relayServer: true, ...options })
  await change?.(server, options)
  return async () => (await startHost({ relay: server.addresses })).reachability().relays[0].hasSlot
}

/** A refused change must also leave the guard as it was. */
const refusedChange = (change) => (guard) =>
  (async () => change(guard))().then(throwing, ({ code }) => code === 'invalid-argument' || throwing())

class Settings {
  get allow() {
    return [FRIEND]
  }
}

const callRow = (guarded) => ({
  empty: all('closed', [guarded({ allow: [] }), guarded({ allow() {} }), guarded({ maxInFlight: 0 })]),
  'wrong type': [
    ...all(
      'refused',
      [[FRIEND], () => false, FRIEND, new Set([FRIEND]), null].map((each) => guarded(each)),
    ),
    ...all('refused', [guarded(peerIdFromString(FRIEND)), guarded(Promise.resolve({ allow: [] }))]),
    ...all(
      'refused',
      [FRIEND, null, false, [undefined], new Set([FRIEND])].map((allow) => guarded({ allow })),
    ),
    ...all('refused', [guarded({ interceptors: turnAway }), guarded({ interceptors: { inbound: [turnAway] } })]),
    ...all('closed', [guarded({ allow: () => 'yes' }), guarded({ allow: async () => false }), guarded(new Settings())]),
  ],
  misspelt: [
    ...all(
      'refused',
      ['alow', 'deny', 'peers', 'only'].map((name) => guarded({ [name]: [FRIEND] })),
    ),
    ...all(
      'refused',
      ['authorize', 'filter', 'canCall', 'interceptor'].map((name) => guarded({ [name]: turnAway })),
    ),
    [WARNED, guarded({ [guarded === handler ? 'maxInflight' : 'max_in_flight']: 0 })],
  ],
  throwing: all('closed', [guarded({ allow: throwing }), guarded({ interceptors: [throwing] })]),
  rejecting: all('closed', [guarded({ allow: rejecting }), guarded({ interceptors: [rejecting] })]),
  'changed while running': all('closed', [
    guarded({ allow: [FRIEND] }, (_registration, options) => options.allow.pop()),
    guarded({ allow: [FRIEND] }, (registration) => registration.setLimits({})),
    guarded(
      { maxInFlight: 0 },
      refusedChange((registration) => registration.setLimits(0)),
    ),
    guarded(
      { maxInFlight: 0 },
      refusedChange((registration) => registration.setLimits({ allow: [] })),
    ),
  ]),
  reloaded: NO_FILE,
})

export const LIBRARY_GUARDS = {
  "a host's allow and deny": {
    empty: [
      [WARNED, host({ allow: [] })],
      ['refused', host({ allow: [''] })],
    ],
    'wrong type': [
      ...all(
        'refused',
        [FRIEND, null, true, () => false, [[FRIEND]], new Set()].map((allow) => host({ allow })),
      ),
      ...all('refused', [host({ deny: '127.0.0.1' }), host({ deny: [undefined] })]),
      ['closed', async () => strangerCalls(await startListening(new Settings()))],
    ],
    misspelt: all('refused', [
      ...['allowList', 'trustedPeers', 'permitted', 'friends', 'vips'].map((name) => host({ [name]: [FRIEND] })),
      host({ access: { allow: [FRIEND] } }),
      host({ network: { rules: [{ deny: ['127.0.0.1'] }] } }),
      host({ dht: { onlyFrom: ['10.0.0.0/8'] } }),
    ]),
    throwing: NO_FUNCTION,
    rejecting: NO_FUNCTION,
    'changed while running': [
      ...all(
        WARNED,
        [{ deny: [FRIEND] }, { allow: [] }, {}].map((lists) =>
          host({ allow: [FRIEND] }, (server) => server.setAccess(lists)),
        ),
      ),
      [WARNED, host({}, (server) => server.setAccess({ allow: [] }))],
      ...all(
        'closed',
        [undefined, [FRIEND], Promise.resolve({}), { allow: null }, { trusted: [] }].map((lists) =>
          host(
            { allow: [FRIEND] },
            refusedChange((server) => server.setAccess(lists)),
          ),
        ),
      ),
      ['closed', host({ allow: [FRIEND] }, (_server, options) => options.allow.pop())],
    ],
    reloaded: NO_FILE,
  },
  "a host's connectionGater": {
    empty: [WARNED, host({ connectionGater: {} })],
    'wrong type': all(
      'refused',
      [() => true, [FRIEND], null, Promise.resolve({}), { denyInboundConnection: true }].map((connectionGater) =>
        host({ connectionGater }),
      ),
    ),
    misspelt: all('refused', [
      host({ gater: { denyInboundConnection: () => true } }),
      host({ denyInboundConnection: () => true }),
      host({ connectionGater: { denyInboundConection: () => true } }),
      host({ connectionGater: { allow: [FRIEND] } }),
    ]),
    throwing: ['closed', host({ connectionGater: { denyInboundConnection: throwing } })],
    rejecting: ['closed', host({ connectionGater: { denyInboundEncryptedConnection: rejecting } })],
    'changed while running': [
      'closed',
      host(
        { connectionGater: { denyInboundConnection: () => true } },
        (_server, options) => delete options.connectionGater.denyInboundConnection,
      ),
    ],
    reloaded: NO_FILE,
  },
  "a host's preSharedKey": {
    empty: ['refused', host({ preSharedKey: '' })],
    'wrong type': all('refused', [host({ preSharedKey: null }), host({ preSharedKey: ['ab'.repeat(32)] })]),
    misspelt: all(
      'refused',
      ['presharedKey', 'privateNetwork', 'secret'].map((name) => host({ [name]: 'ab' })),
    ),
    throwing: NO_FUNCTION,
    rejecting: NO_FUNCTION,
    'changed while running': [
      'closed',
      host(
        { preSharedKey: new Uint8Array(32), handshakeTimeoutMs: 500 },
        (_server, options) => delete options.preSharedKey,
      ),
    ],
    reloaded: NO_FILE,
  },
  "a host's interceptors": {
    empty: 'an empty list of them asks for no guard',
    'wrong type': all(
      'refused',
      [[turnAway], turnAway, null, { inbound: turnAway }].map((interceptors) => host({ interceptors })),
    ),
    misspelt: all('refused', [host({ interceptors: { inbond: [turnAway] } }), host({ middleware: [turnAway] })]),
    throwing: ['closed', host({ interceptors: { inbound: [throwing] } })],
    rejecting: ['closed', host({ interceptors: { inbound: [rejecting] } })],
    'changed while running': [
      'closed',
      host({ interceptors: { inbound: [turnAway] } }, (_server, options) => options.interceptors.inbound.pop()),
    ],
    reloaded: NO_FILE,
  },
  membersOnly: {
    empty: ['closed', host({ membersOnly: true })],
    'wrong type': all(
      'refused',
      ['true', null, [FRIEND]].map((membersOnly) => host({ membersOnly })),
    ),
    misspelt: all(
      'refused',
      ['memberOnly', 'onlyMembers', 'members'].map((name) => host({ [name]: true })),
    ),
    throwing: NO_FUNCTION,
    rejecting: NO_FUNCTION,
    'changed while running': ['closed', host({ membersOnly: true }, (server) => server.members.invite({ name: 'a' }))],
    reloaded: NO_FILE,
  },
  'names in allow': {
    empty: all('closed', [handler({ allow: 'members' }), host({ allow: ['members'] })]),
    'wrong type': all('refused', [handler({ allow: 'laptop' }), handler({ allow: [7] })]),
    misspelt: [
      ['refused', handler({ allow: 'member' })],
      ['closed', handler({ allow: ['lpatop'] })],
    ],
    throwing: NO_FUNCTION,
    rejecting: NO_FUNCTION,
    'changed while running': ['closed', host({ allow: ['a'] }, (server) => server.members.add(FRIEND, { name: 'a' }))],
    reloaded: NO_FILE,
  },
  'a relay for members': {
    empty: [
      ['closed', relay({ relayServer: { for: 'members' } })],
      ['refused', relay({ relayServer: { for: '' } })],
    ],
    'wrong type': ['refused', relay({ relayServer: { for: true } })],
    misspelt: all(
      'refused',
      [{ for: 'member' }, { membersOnly: true }].map((relayServer) => relay({ relayServer })),
    ),
    throwing: NO_FUNCTION,
    rejecting: NO_FUNCTION,
    'changed while running': [
      'closed',
      relay({ relayServer: { for: 'members' } }, (_, { relayServer }) => delete relayServer.for),
    ],
    reloaded: NO_FILE,
  },
  'a handler': callRow(handler),
  'a service': callRow(method),
  'a relay': {
    empty: [
      [WARNED, relay({ allow: [] })],
      ['refused', relay({ relayServer: { maxReservations: 0 } })],
    ],
    'wrong type': all(
      'refused',
      [[FRIEND], 'false', () => false, Promise.resolve(false), { maxReservations: null }].map((relayServer) =>
        relay({ relayServer }),
      ),
    ),
    misspelt: all(
      'refused',
      ['allow', 'peers', 'for'].map((name) => relay({ relayServer: { [name]: [FRIEND] } })),
    ),
    throwing: ['closed', relay({ connectionGater: { denyInboundRelayReservation: throwing } })],
    rejecting: ['closed', relay({ connectionGater: { denyInboundRelayReservation: rejecting } })],
    'changed while running': [
      [WARNED, relay({ allow: [FRIEND] }, (server) => server.setAccess({}))],
      ['closed', relay({}, (server) => server.setAccess({ allow: [FRIEND] }))],
    ],
    reloaded: NO_FILE,
  },
}

/** `startServer` spreads its options, and so would lose those that a class gives. */
async function startListening(options) {
  const server = await startHost(Object.assign(options, { listen: [LOOPBACK] }))
  await server.handle(echo, reply)
  return server
}
