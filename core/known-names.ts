/** Catches misspelled options and event names, which would otherwise be ignored without a word. */
import { PeerlineError } from './errors.ts'
import { checkTypes, isPlainObject, type OnUnknown, type OptionKinds } from './option-kinds.ts'
import { printable } from './printable.ts'
import { closest } from './spelling.ts'
import { warn } from './warnings.ts'

/** Every event of `Events`. */
export type EventNames<Events> = { readonly [Name in keyof Events]: true }

/** What users type for a name when it is no mere misspelling. Each pattern is matched against {@link wordsOf}. */
const SYNONYMS: [pattern: RegExp, meant: string][] = [
  [/^(allow|white ?list)|\b(allowed|allow ?list|acl)\b/, 'allow'],
  [
    /^(deny|disallow|black ?list)|\b(denied|deny ?list|block ?list|blocked|banned)\b|^(block|ban)( peers| ips)?$/,
    'deny',
  ],
  [/\b(psk|pnet|protector|(swarm|network|shared) ?key)\b/, 'preSharedKey'],
  [/\b(keys?|(priv|private|secret)key|keypair|identity)\b/, 'privateKey'],
  [/\bgater\b/, 'connectionGater'],
  [/^(peer )?connect(ed|ion)?$/, 'connection:open'],
  [/^(peer )?disconnect(ed)?$/, 'connection:close'],
  [/^(addresses|port)$/, 'listen'],
]
/** To ignore a misspelling of one of these would leave a host more open than its user believes. */
const ACCESS_OPTION = /^(allow|deny|connectionGater$|accept$|preSharedKey$|privateKey$)/
/** These are refused even where there is no such option. A mere `key` is not: a call may have a `cacheKey`. */
const ALWAYS_FOR_ACCESS = ['allow', 'deny', 'preSharedKey']
/** Further words for a guard, where options decide who gets in. */
const GUARD_WORDS = [
  /\b(trust(ed)?(?! (prox|root))|access(?! log)|(?<!read )only|(peer|ip) filter|(can|may) \w+|gate(keeper)?)\b/,
  /\b(auth([nz]|ori[sz]|entic)\w*|auth|permi[st]\w+|restrict\w*|firewall|guards?|friends|members|middlewares?)\b/,
  /^(accept|admit|reject|refuse|block|ban|exclude|forbid(den)?)\b/,
  /^(filter|policy|private( network)?|public|password|secret|token)$/,
]
/** These options of a host only look like guards. One object may serve the host, `setAccess` and `requestResponse`. */
const NO_GUARDS = ['keep', 'announceOnly']
const PEER_ID = /^(PeerId\(|(12D3KooW|16Uiu2|Qm)\w{40,}$)/
const MAX_DEPTH = 4
const MAX_WARNINGS = 256
const warned = new Set<string>()

/**
 * Throws `invalid-argument` for an option of the wrong type, and for an unknown one that is named like `allow`, `deny`
 * or a key. It warns once of any other. An option that is `undefined` counts as absent. `owner` is for the messages.
 */
export function checkOptions<Options>(owner: string, options: unknown, kinds: OptionKinds<Options>): void {
  checkTypes(owner, options, kinds, reportUnknown(owner, false))
}

/** {@link checkOptions} for options that decide who gets in. An unknown one is refused if it may be meant as a guard. */
export function checkGuards<Options>(owner: string, options: unknown, kinds: OptionKinds<Options>): void {
  checkTypes(owner, options, kinds, reportUnknown(owner, true))
}

/** Warns once of an event that is never emitted. */
export function checkEventName(owner: string, name: PropertyKey, known: object): void {
  if (Object.hasOwn(known, name)) return
  const problem = `${owner} has no event "${printable(String(name), 64)}"`
  const advice = suggestion(likelyName(String(name), known)) || ` Its events are ${Object.keys(known).join(', ')}.`
  warnOnce(problem, `${problem}, so the listener is never called.${advice}`)
}

function reportUnknown(owner: string, admitsPeers: boolean): OnUnknown {
  return (name, value, known, path) => {
    const problem = `${owner} has no option "${path}${printable(name, 64)}"`
    const hasGuardWord = GUARD_WORDS.some((pattern) => pattern.test(wordsOf(name)))
    const looksLikeGuard = admitsPeers && !NO_GUARDS.includes(name) && (hasGuardWord || holdsGuard(value, MAX_DEPTH))
    if (warned.has(problem) && !looksLikeGuard) return
    const likely = likelyName(name, known) ?? ''
    // An interceptor may turn callers away.
    const isNearGuard = ACCESS_OPTION.test(likely) || (admitsPeers && /^(interceptors|inbound)$/.test(likely))
    if (!isNearGuard && !looksLikeGuard && !isNamedForAccess(name))
      return warnOnce(problem, `${problem}, and ignores it.${suggestion(likely)}`)
    const meant = !isNearGuard && 'allow' in known ? 'allow' : likely
    const reason = 'It is refused because it looks like access control, which would not be applied.'
    throw new PeerlineError('invalid-argument', `${problem}.${suggestion(meant)} ${reason}`)
  }
}

/** Whether plain data names a peer by its id, or has a member such as `allow`. */
function holdsGuard(value: unknown, depth: number): boolean {
  const isList = Array.isArray(value) || value instanceof Set
  if (depth === 0 || !(isList || isPlainObject(value))) return false
  const isPeer = (each: unknown): boolean =>
    PEER_ID.test(typeof each === 'string' ? each : Object(each)[Symbol.toStringTag])
  return Object.entries(isList ? [...value] : (value as object)).some(
    ([name, each]) => isNamedForAccess(name) || (isList && isPeer(each)) || holdsGuard(each, depth - 1),
  )
}

const isNamedForAccess = (name: string): boolean => ALWAYS_FOR_ACCESS.includes(synonymOf(name) ?? '')

function likelyName(wrong: string, known: object): string | undefined {
  const names = Object.keys(known)
  const words = ` ${wordsOf(wrong)} `
  const overlaps = (name: string): boolean =>
    words.includes(` ${wordsOf(name)} `) || ` ${wordsOf(name)} `.includes(words)
  return closest(wrong, names) ?? names.find((name) => name === synonymOf(wrong)) ?? names.find(overlaps)
}

const synonymOf = (name: string): string | undefined => SYNONYMS.find(([pattern]) => pattern.test(wordsOf(name)))?.[1]

/** `allowList`, `allow_list` and `allow:list` all give `allow list`. */
const wordsOf = (name: string): string =>
  name
    .slice(0, 64)
    .replace(/([a-z\d])(?=[A-Z])/g, '$1 ')
    .replace(/[^a-z\d]+/gi, ' ')
    .trim()
    .toLowerCase()

const suggestion = (likely: string | undefined): string => (likely ? ` Did you mean "${likely}"?` : '')

function warnOnce(problem: string, message: string): void {
  if (warned.has(problem) || warned.size === MAX_WARNINGS) return
  warned.add(problem)
  warn(message)
}
