/** The library's rows of the table in guards.test.ts. */
import { echo, startHost, startServer } from '../support/hosts.ts'

const FRIEND = '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'
const NO_FILE = 'the library reads no settings from a file'
const NO_FUNCTION = 'it takes no function'

/** Whether a new peer's call to `host` is answered. */
const strangerCalls = (host) => async () =>
  (await startHost()).request(host.addresses, echo, Uint8Array.of(1)).then(
    () => true,
    () => false,
  )

const host = (options) => async () => strangerCalls(await startServer(options))

export const LIBRARY_GUARDS = {
  "a host's preSharedKey": {
    empty: ['refused', host({ preSharedKey: '' })],
    'wrong type': ['refused', host({ preSharedKey: [FRIEND] })],
    misspelt: ['refused', host({ presharedKey: new Uint8Array(32) })],
    throwing: NO_FUNCTION,
    rejecting: NO_FUNCTION,
    'changed while running': 'it cannot be changed',
    reloaded: NO_FILE,
  },
}
