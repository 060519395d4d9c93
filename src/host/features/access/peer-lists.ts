import { checkGuards } from '../../../../core/known-names.ts'
import { listOf, type OptionKinds, PEER, TARGET } from '../../../../core/option-kinds.ts'
import type { Roster } from '../../../../transports/dial/roster.ts'
import type { Target } from '../../../../transports/dial/target.ts'
import type { Feature } from '../../feature.ts'
import { type KeptPeers, Redialer } from '../../toolkit/kept-peers.ts'
import { type AccessLists, Gate, type ResolveNames } from './gate.ts'

/** Whom a host talks to and stays connected to, in Node and in browsers. */
export interface PeerListOptions extends AccessLists {
  /** Peers to dial at the start, and to redial for ever with backoff. */
  keep?: readonly Target[]
}

const RULES = listOf(PEER, 'peer ids and IP ranges')
const ACCESS_LISTS: OptionKinds<AccessLists> = { allow: RULES, deny: RULES }
export const PEER_LIST_OPTIONS: OptionKinds<PeerListOptions> = { ...ACCESS_LISTS, keep: listOf(TARGET, 'targets') }

/** Merged into `Host`. */
export interface PeerListMembers {
  /** The peers that this host redials for ever. */
  readonly kept: KeptPeers
  /**
   * Replaces both lists, and closes the connections that they shut out. Bad lists change nothing.
   * A list that is left out is lifted. Lifting `allow` admits everyone, and is warned of.
   */
  setAccess(lists: AccessLists): Promise<void>
}

export function peerListsFeature(
  { keep = [], allow, deny }: PeerListOptions,
  resolveNames: ResolveNames,
  roster: Roster,
): Feature<PeerListMembers> & Required<Pick<Feature<PeerListMembers>, 'attach'>> {
  const gate = new Gate({ allow, deny }, resolveNames, roster)
  const kept = new Redialer(roster)
  return {
    connectionGater: gate.gater,
    attach(host) {
      gate.watch(host.libp2p)
      for (const target of keep) kept.add(target)
      kept.attach(host)
      async function setAccess(lists: AccessLists): Promise<void> {
        checkGuards('setAccess', lists, ACCESS_LISTS)
        await gate.replace(lists, host.libp2p)
      }
      return { kept, setAccess }
    },
    onClosing: () => kept.stop(),
  }
}
