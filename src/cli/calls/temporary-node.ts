import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { joinPeerId } from '../../../core/address/multiaddr.ts'
import { parseTarget } from '../../../transports/dial/target.ts'
import { loadSettings, type SettingFlags } from '../../daemon/config/load.ts'
import { dialingOptions } from '../../daemon/config/options.ts'
import { DIALING } from '../../daemon/config/settings.ts'
import type { Dial } from '../../daemon/model/schemas.ts'
import * as operations from '../../daemon/runtime/operations.ts'
import { AddressBook } from '../../host/address-book.ts'
import { createHost, type Host } from '../../host/create-host.ts'
import { readKey } from '../../host/home/key-file.ts'
import { readPeers } from '../../host/home/peers-file.ts'
import type { Caller } from './caller.ts'

/**
 * Runs `work` with a node that only dials, and has the transports that `target` needs. It reads the home folder and neither locks
 * nor writes it, so that any number can run at once.
 */
export async function withTemporaryNode<Result>(
  flags: SettingFlags,
  key: 'home' | 'new',
  target: Dial['target'],
  work: (caller: Caller, host: Host) => Promise<Result>,
): Promise<Result> {
  const { peer, addresses } = parseTarget(target)
  const named = addresses.map(String)
  const homeKey = key === 'home' ? await readKey(flags.home) : undefined
  const known = await knownAddresses(flags.home, target)
  const { settings } = await loadSettings(flags, DIALING)
  const options = dialingOptions(settings)
  const ways = [...named, ...known, ...(settings.bootstrap ?? [])].join(' ')
  const host = await createHost({
    ...options,
    countTraffic: true,
    // With the target's own key, the node would answer the call itself.
    privateKey: homeKey && peer?.equals(peerIdFromPrivateKey(homeKey)) ? undefined : homeKey,
    relay: options.dht || ways.includes('/p2p-circuit') ? [] : undefined,
    quic:
      options.preSharedKey === undefined &&
      [...named, ...(settings.bootstrap ?? [])].some((way) => /\/quic-v1(?!\/webtransport)/.test(way)),
  })
  const caller: Caller = {
    identify: (dial) => operations.identify(host, dial),
    ping: (dial) => operations.ping(host, dial),
    perf: (order) => operations.perf(host, order),
    traffic: (dial) => operations.traffic(host, dial),
    request: (call, body) => operations.request(host, call, body),
  }
  try {
    if (known.length > 0) host.addAddresses(known)
    return await work(caller, host)
  } finally {
    await host.close()
  }
}

/** For a target that is only a peer id: where the home's daemon last found that peer. */
export async function knownAddresses(home: string, target: Dial['target']): Promise<string[]> {
  const { addresses, key: id } = parseTarget(target)
  if (addresses.length > 0) return []
  const book = new AddressBook()
  await readPeers(home, book)
  return book.get(id).map((address) => joinPeerId(address, id).toString())
}
