import { generateOverlayKey, networkIdBytes } from '../../../../core/address/overlay.ts'
import { wholeNumber } from '../../../../core/checks.ts'
import { checkTypes } from '../../../../core/option-kinds.ts'
import { withTimeout } from '../../../../core/signals.ts'
import type { AddressExchange } from '../../../../protocols/services/address-exchange/contract.ts'
import { OVERLAY_TEXT, type PeerRecord } from '../../../../protocols/services/address-exchange/record-set.ts'
import { addressExchange } from '../../../../protocols/services/address-exchange/service.ts'
import type { Feature, FeatureContext } from '../../feature.ts'
import { BackgroundSaver } from '../../home/background-saver.ts'
import { ensureOverlayKey, readRecords, writeRecords } from '../../home/signed-address-files.ts'
import { type BaseHost, WAIT_OPTIONS } from '../../host.ts'
import type { SignedAddresses, SignedAddressHostMembers, SignedAddressOptions } from './contract.ts'

/** Runs the address exchange in a host, and ties it to the address book and the home folder. */
export async function createFeature(
  { signedAddresses }: { signedAddresses?: SignedAddressOptions },
  { home, addressBook, onStorageFailure }: FeatureContext,
): Promise<Feature<SignedAddressHostMembers>> {
  const options = { ...signedAddresses } as SignedAddressOptions
  // A wrong call leaves no key behind.
  networkIdBytes(options.networkId)
  const privateKey = options.privateKey ?? (home === undefined ? generateOverlayKey() : await ensureOverlayKey(home))
  let service: AddressExchange
  const stored = home === undefined ? undefined : await readRecords(home)
  const saver =
    home === undefined ? undefined : new BackgroundSaver(() => writeRecords(home, service.snapshot()), onStorageFailure)

  function onRecord({ peerId, address, wasDialed }: PeerRecord): void {
    if (wasDialed || addressBook.hasRoom) addressBook.learn(peerId, address.underlays)
    saver?.noteChange()
  }

  return {
    services: { addressExchange: addressExchange({ ...options, privateKey, stored, onRecord }) },
    aliasOf(name) {
      const record = OVERLAY_TEXT.test(name) ? service.find(name) : undefined
      // The book has the signed addresses too, and those that worked though the peer does not know them.
      return record && addressBook.has(record.peerId) ? record.peerId : record?.address.underlays
    },
    attach(host) {
      service = host.libp2p.services.addressExchange as AddressExchange
      return { signedAddresses: membersOf(host, service) }
    },
    onClosing: () => saver?.close(),
  }
}

function membersOf(host: BaseHost, service: AddressExchange): SignedAddresses {
  return {
    overlay: service.overlay,
    own: () => service.own(),
    find: (peerOrOverlay) => service.find(peerOrOverlay),
    records: () => service.records(),
    async exchange(target, wait = {}) {
      checkTypes('exchange', wait, WAIT_OPTIONS)
      const { signal, timeoutMs } = wait
      const swap = async (signal?: AbortSignal) =>
        service.exchange((await host.connect(target, { signal })).remotePeer, { signal })
      return timeoutMs === undefined
        ? swap(signal)
        : withTimeout('the exchange', wholeNumber('timeoutMs', timeoutMs), signal, swap)
    },
  }
}
