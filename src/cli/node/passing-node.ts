import { joinPeerId } from '../../../core/address/multiaddr.ts'
import * as operations from '../../daemon/operations.ts'
import { AddressBook } from '../../host/address-book.ts'
import { createHost, type Host } from '../../host/create-host.ts'
import { readKey } from '../../host/home/key-file.ts'
import { PeersFile } from '../../host/home/peers-file.ts'
import type { Caller } from './caller.ts'
import type { CommonFlags } from './flags.ts'

/**
 * Runs `work` with a node that only dials. It reads the home folder and neither locks nor writes it, so that any
 * number can run at once.
 */
export async function withPassingNode<Result>(
  flags: CommonFlags,
  key: 'home' | 'new',
  work: (caller: Caller, host: Host) => Promise<Result>,
): Promise<Result> {
  const known = new AddressBook()
  await new PeersFile(flags.home, known, () => {}).open()
  const host = await createHost({ privateKey: key === 'home' ? await readKey(flags.home) : undefined })
  const recall = <Order extends { target: unknown }>(order: Order): Order => {
    const id = String(order.target)
    for (const address of known.get(id)) host.addAddresses(joinPeerId(address, id))
    return order
  }
  const caller: Caller = {
    identify: (dial) => operations.identify(host, recall(dial)),
    ping: (dial) => operations.ping(host, recall(dial)),
    perf: (order) => operations.perf(host, recall(order)),
    request: (call, body) => operations.request(host, recall(call), body),
  }
  try {
    return await work(caller, host)
  } finally {
    await host.close()
  }
}
