import { type ConnectionGater, isPrivateKey, type PrivateKey, type ServiceMap } from '@libp2p/interface'
import type { Libp2pOptions } from 'libp2p'
import { checkGuards } from '../../core/known-names.ts'
import { FUNCTION, listOf, NUMBER, type OptionKinds, objectWith, recordOf } from '../../core/option-kinds.ts'
import { closest } from '../../core/spelling.ts'
import { warn } from '../../core/warnings.ts'
import { REQUEST_RESPONSE_OPTIONS, type RequestResponseOptions } from '../../protocols/calls/api.ts'
import { GATER_HOOKS } from './libp2p/gaters.ts'

/** The options that a host takes everywhere, browsers included. */
export interface BaseHostOptions<Services extends ServiceMap = ServiceMap> extends RequestResponseOptions {
  /** An Ed25519, secp256k1 or RSA key from `@libp2p/crypto`. Default: that of `home`, or else a new Ed25519 key. */
  privateKey?: PrivateKey
  /** Inbound connections. One more pushes out an idle one of the IP that has the most. Default 4096. */
  maxConnections?: number
  /** A link is pinged after this long without a byte, and dropped after four times as long. Default 10 s. */
  keepAliveMs?: number
  /** For an inbound socket, from accept to an authenticated connection. Default 10 s. */
  handshakeTimeoutMs?: number
  /** libp2p's hooks for refusing dials and connections. */
  connectionGater?: ConnectionGater
  /** Further libp2p services, found afterwards in `host.libp2p.services`. */
  services?: Libp2pOptions<Services>['services']
  /** Further libp2p transports. */
  transports?: Libp2pOptions['transports']
}

export const BASE_OPTIONS: OptionKinds<BaseHostOptions> = {
  ...REQUEST_RESPONSE_OPTIONS,
  privateKey: { wanted: 'a libp2p key', fits: isPrivateKey },
  maxConnections: NUMBER,
  keepAliveMs: NUMBER,
  handshakeTimeoutMs: NUMBER,
  connectionGater: objectWith(GATER_HOOKS),
  services: recordOf(FUNCTION),
  transports: listOf(FUNCTION, 'functions'),
}

export const DEFAULT_MAX_CONNECTIONS = 4096
export const DEFAULT_KEEP_ALIVE_MS = 10_000
export const DEFAULT_HANDSHAKE_TIMEOUT_MS = 10_000

/** Checks the options of `createHost`, and gives a plain copy of them. A spread would lose those that are inherited. */
export function readHostOptions<Options extends BaseHostOptions>(
  options: Options,
  kinds: OptionKinds<Options>,
): Options {
  checkGuards('createHost', options, kinds)
  if (options.connectionGater) checkHookNames(options.connectionGater)
  const copy = {} as Options
  for (const name in kinds) copy[name] = options[name]
  return copy
}

/** A gater that names a hook may have members of its own. Only a function that is nearly a hook is then a mistake. */
function checkHookNames(gater: ConnectionGater): void {
  const hooks = Object.keys(GATER_HOOKS)
  const namesHook = hooks.some((name) => name in gater)
  const suspects = Object.entries(gater).filter(
    ([name, value]) => !namesHook || (typeof value === 'function' && closest(name, hooks)),
  )
  checkGuards('connectionGater', Object.fromEntries(suspects), GATER_HOOKS)
  if (!hooks.some((name) => Reflect.get(gater, name))) warn('connectionGater has no hook, so it denies nobody.')
  // A method of a class may be a helper, so it is not refused.
  for (const method of Object.getOwnPropertyNames(Object.getPrototypeOf(gater) ?? {})) {
    const hook = closest(method, hooks)
    if (hook && !(hook in gater)) warn(`connectionGater.${method} is no hook. Did you mean "${hook}"?`)
  }
}
