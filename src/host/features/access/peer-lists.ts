import { invalidArgument } from '../../../../core/checks.ts'
import { checkOptionNames, type OptionNames } from '../../../../core/known-names.ts'
import type { Target } from '../../../../transports/dial/target.ts'
import type { Feature } from '../../feature.ts'
import { type KeptPeers, Redialer } from '../../toolkit/kept-peers.ts'
import { type AccessLists, Gate, type ResolveNames } from './gate.ts'

/** Whom a host talks to and stays connected to, in Node and in browsers. */
export interface PeerListOptions extends AccessLists {
  /** Peers to dial at the start, and to redial for ever with backoff. */
  keep?: readonly Target[]
}

const ACCESS_LISTS: OptionNames<AccessLists> = { allow: true, deny: true }
export const PEER_LIST_OPTIONS: OptionNames<PeerListOptions> = { ...ACCESS_LISTS, keep: true }

/** Merged into `Host`. */
export interface PeerListMembers {
  /** The peers that this host redials for ever. */
  readonly kept: KeptPeers
  /** Replaces both lists, and closes the connections that they shut out. Bad lists change nothing. */
  setAccess(lists: AccessLists): Promise<void>
}

export function peerListsFeature(
  { keep = [], allow, deny }: PeerListOptions,
  resolveNames: ResolveNames,
): Feature<PeerListMembers> & Required<Pick<Feature<PeerListMembers>, 'attach'>> {
  if (!Array.isArray(keep)) throw invalidArgument('keep', 'a list of targets', keep)
  const gate = new Gate({ allow, deny }, resolveNames)
  const kept = new Redialer()
  for (const target of keep) kept.add(target)
  return {
    connectionGater: gate.gater,
    attach(host) {
      gate.watch(host.libp2p)
      kept.attach(host)
      async function setAccess(lists: AccessLists): Promise<void> {
        if (typeof lists !== 'object' || lists === null || Array.isArray(lists))
          throw invalidArgument('the argument of setAccess', '{ allow, deny }', lists)
        checkOptionNames('setAccess', lists, ACCESS_LISTS)
        await gate.replace(lists, host.libp2p)
      }
      return { kept, setAccess }
    },
    onClosing: () => kept.stop(),
  }
}
