import type { ConnectionGater } from '@libp2p/interface'
import { FUNCTION, type OptionKinds } from '../../../core/option-kinds.ts'
import { contained } from '../../../core/warnings.ts'

export const GATER_HOOKS: OptionKinds<ConnectionGater> = {
  denyDialPeer: FUNCTION,
  denyDialMultiaddr: FUNCTION,
  denyInboundConnection: FUNCTION,
  denyOutboundConnection: FUNCTION,
  denyInboundEncryptedConnection: FUNCTION,
  denyOutboundEncryptedConnection: FUNCTION,
  denyInboundUpgradedConnection: FUNCTION,
  denyOutboundUpgradedConnection: FUNCTION,
  denyInboundRelayReservation: FUNCTION,
  denyOutboundRelayedConnection: FUNCTION,
  denyInboundRelayedConnection: FUNCTION,
  filterMultiaddrForPeer: FUNCTION,
}

type GaterHook = (...args: unknown[]) => boolean | Promise<boolean>

/** Denies what any gater denies, and keeps an address only if all keep it. A hook that fails denies. */
export function combineGaters(gaters: ConnectionGater[]): ConnectionGater {
  const combined: Record<string, GaterHook> = {}
  for (const name of Object.keys(GATER_HOOKS) as (keyof ConnectionGater)[]) {
    const veto = name !== 'filterMultiaddrForPeer'
    const hooks = gaters
      .flatMap((gater) => (gater[name] as GaterHook | undefined)?.bind(gater) ?? [])
      .map((hook) => contained(`connectionGater.${name}`, hook, veto))
    if (hooks.length === 0) continue
    combined[name] = async (...args) => {
      for (const hook of hooks) if (Boolean(await hook(...args)) === veto) return veto
      return !veto
    }
  }
  return combined
}
