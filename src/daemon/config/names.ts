/** The library's errors name its options. This puts the flag, variable or key that the user typed in their place. */
import { fileKeyOf, keyOf, SETTINGS, variableOf } from './settings.ts'

/** The setting behind each option that has another name. */
const SETTING_OF: Record<string, string> = {
  'relayServer.maxReservations': 'relayMaxReservations',
  'relayServer.maxReservationsPerIp': 'relayMaxPerIp',
  'relayServer.maxCircuitsPerPeer': 'relayMaxCircuits',
  'relayServer.maxDurationMs': 'relayMaxDuration',
  'relayServer.maxBytes': 'relayMaxBytes',
  'dht.network': 'dhtNetwork',
  'dht.mode': 'dhtMode',
  'signedAddresses.networkId': 'networkId',
  autoTls: 'autotls',
  closeTimeoutMs: 'closeTimeout',
  maxRequestBytes: 'maxRequest',
  maxResponseBytes: 'maxResponse',
  preSharedKey: 'swarmKey',
  resumeMs: 'resume',
  timeoutMs: 'timeout',
  trustedProxies: 'trustedProxy',
  trustedRoots: 'trustRoot',
}

const AUTOTLS_SETTING_OF: Record<string, string> = {
  'externalAccount.keyId': 'eabKeyId',
  'externalAccount.hmacKey': 'eabHmacKey',
  httpPort: 'acmeHttpPort',
  names: 'autotlsName',
  resolver: 'dnsServer',
  tlsPort: 'acmeTlsPort',
  trustedRoots: 'caRoot',
}

const SCHEMA_ISSUE = /wrong (?:AutoTLS|broker) option: ([a-zA-Z.]+?)(?:\.\d+)?:/
/** Quoted text is the user's own, and is matched only so that it stays. So is a part of a path. */
const OPTION = /"[^"]*"|(?<![\w/.-])[a-z]+[A-Z.][a-zA-Z.]*[a-z](?![\w/-])/g

/** `args` are those of the command. A setting that is neither among them nor a variable has come from the file. */
export function inSettingNames(message: string, args: readonly string[] = []): string {
  const flagOf = (name: string): string | undefined =>
    args.map((word) => word.split('=')[0]).find((flag) => flag === `--${keyOf(name)}`)
  const sourceOf = (name: string): string =>
    flagOf(name) ?? (name in SETTINGS && process.env[variableOf(name)] ? variableOf(name) : fileKeyOf(name))
  return message
    .replace(SCHEMA_ISSUE, (_, option: string) => `${sourceOf(AUTOTLS_SETTING_OF[option] ?? option)}:`)
    .replace(OPTION, (option) => {
      if (Object.hasOwn(SETTING_OF, option)) return sourceOf(SETTING_OF[option] as string)
      return Object.hasOwn(SETTINGS, option) ? sourceOf(option) : option
    })
}
