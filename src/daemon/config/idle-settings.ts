import { stackOf } from '../../../core/address/multiaddr.ts'
import type { LoadedSettings } from './load.ts'
import { fileKeyOf, SETTINGS, type SettingName } from './settings.ts'

const RELAY_LIMITS = Object.keys(SETTINGS).filter((name) => name.startsWith('relayMax')) as SettingName[]

export interface IdleSetting {
  name: SettingName
  message: string
}

/** The settings that ask for something which the others leave off. */
export function idleSettings({ settings, overrides }: LoadedSettings): IdleSetting[] {
  const sourceOf = (name: SettingName): string => overrides.get(name) ?? fileKeyOf(name)
  const idle = (names: SettingName[], isIdle: boolean, reason: string): IdleSetting[] =>
    names
      .filter((name) => isIdle && [settings[name]].flat().some(Boolean))
      .map((name) => ({ name, message: `${sourceOf(name)} has no effect, since ${reason}` }))
  const hasWebSocket = settings.listen?.some((address) => stackOf(address).some((name) => /^wss?$/.test(name))) ?? true
  return [
    ...idle(['tlsCert'], !hasWebSocket, 'no address to listen on ends in /ws. The certificate is served nowhere'),
    ...idle(['autotlsName', 'autotlsIp'], settings.autotls === false, `${sourceOf('autotls')} turns AutoTLS off`),
    ...idle(['dhtNetwork', 'dhtMode'], settings.dht === false, `${sourceOf('dht')} turns the DHT off`),
    ...idle(RELAY_LIMITS, !settings.relayServer, 'relay-server is off'),
  ]
}
