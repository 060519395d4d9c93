import type { TransportManager } from '@libp2p/interface-internal'
import { transportsOf } from '../../../../transports/dial/target.ts'
import { isInProcess, type LoadSwitchboard, MemoryTransport } from '../../../../transports/memory/transport.ts'
import type { AddressBook } from '../../address-book.ts'
import type { Components, Feature } from '../../feature.ts'

/** `/memory/NAME` addresses. They are kept out of libp2p's own list, from which every announcement draws. */
export function memoryFeature(addressBook: AddressBook, loadSwitchboard: LoadSwitchboard): Feature {
  let transports: TransportManager | undefined
  function transport(components: Components): MemoryTransport {
    transports = components.transportManager
    // Identify does not tell these addresses, so the book takes them from dials.
    components.events.addEventListener('connection:open', ({ detail: { direction, remotePeer, remoteAddr } }) => {
      if (direction === 'inbound' || !isInProcess(remoteAddr, components.transportManager)) return
      try {
        addressBook.add(remotePeer, transportsOf(String(remotePeer), [remoteAddr]))
      } catch {
        // A full book only means that the next dial needs the address again.
      }
    })
    return new MemoryTransport(components, loadSwitchboard)
  }
  return {
    transports: [transport],
    filterAnnounced: (addresses) => addresses.filter((address) => !(transports && isInProcess(address, transports))),
    unannounced: () => transports?.getAddrs().filter((address) => transports && isInProcess(address, transports)) ?? [],
  }
}
