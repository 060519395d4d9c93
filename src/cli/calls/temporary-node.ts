import type { PrivateKey } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { joinPeerId } from '../../../core/address/multiaddr.ts'
import { parseTarget } from '../../../transports/dial/target.ts'
import { loadSettings, type SettingFlags } from '../../daemon/config/load.ts'
import { dialingOptions } from '../../daemon/config/options.ts'
import { DIALING } from '../../daemon/config/settings.ts'
import type { Call, Dial, Identity, PerfReport, PerfRequest, Pong, Traffic } from '../../daemon/model/schemas.ts'
import * as operations from '../../daemon/runtime/operations.ts'
import { AddressBook } from '../../host/address-book.ts'
import { createHost, type Host } from '../../host/create-host.ts'
import { readMembers } from '../../host/home/members-file.ts'
import { readPeers } from '../../host/home/peers-file.ts'

/** A node that calls peers for a command. */
export interface Caller {
  identify(dial: Dial): Promise<Identity>
  ping(dial: Dial): Promise<Pong>
  perf(order: PerfRequest): Promise<PerfReport>
  request(call: Call, body: Uint8Array): Promise<Uint8Array>
  traffic(dial: Pick<Dial, 'target'>): Promise<Traffic>
}

/**
 * Runs `work` with a node that only dials, and has the transports that `target` needs. It reads the home folder and neither locks
 * nor writes it, so that any number can run at once.
 */
export async function withTemporaryNode<Result>(
  flags: SettingFlags,
  privateKey: PrivateKey | undefined,
  target: Dial['target'],
  work: (caller: Caller, host: Host) => Promise<Result>,
): Promise<Result> {
  const { members } = await readMembers(flags.home)
  const member = members.find(({ name, id }) => name === `${target}`.trim().toLowerCase() || id === target)
  const named = parseTarget(member?.id ?? target).addresses.map(String)
  const known = await knownAddresses(flags.home, member?.id ?? target)
  const isRelayed = member?.addresses.some((address) => address.endsWith('/p2p-circuit'))
  const { settings } = await loadSettings(flags, DIALING)
  const options = dialingOptions(settings)
  const host = await createHost({
    ...options,
    ...(isRelayed && { relay: [], holePunch: true }),
    countTraffic: true,
    privateKey,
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
    if (member) await host.members.add([`/p2p/${member.id}`, ...known], { name: member.name })
    else if (known.length > 0) host.addAddresses(known)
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
  const { members } = await readMembers(home)
  book.ofMember = () => members.find((each) => each.id === id)?.addresses.map((each) => multiaddr(each)) ?? []
  return book.get(id).map((address) => joinPeerId(address, id).toString())
}
