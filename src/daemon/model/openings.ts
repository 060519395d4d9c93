/** Says in words what a change opens to strangers. */
import { readCidr } from '../../../core/cidr.ts'
import type { HostOptions } from '../../host/create-host.ts'
import { nameOf } from './declarations.ts'
import type { Declaration } from './schemas.ts'

export type HostGuards = Pick<HostOptions, 'allow' | 'deny' | 'membersOnly' | 'preSharedKey' | 'relayServer'>

const LOCAL_ADDRESS = /^\/(unix\/|ip4\/127\.|ip6\/::1\/|dns[46]?\/localhost\/)/

/** At the start, `before` is `{}`. */
export function hostOpenings(before: HostGuards, after: HostGuards): string[] {
  if (after.membersOnly) return []
  const who = `everyone${after.preSharedKey ? ' with the swarm key' : ''}${after.deny?.length ? ' who is not denied' : ''}`
  const admits = `the host now admits ${who}${after.relayServer ? ', and relays for them' : ''}`
  const isDenyLifted = Boolean(before.deny?.length) && !after.deny?.length
  if (after.allow?.length) {
    const isOpened = Boolean(before.allow?.length) && wholeRanges(after).length > wholeRanges(before).length
    return [
      ...(isOpened ? [`allow has ${wholeRanges(after).join(' and ')}, so ${admits}`] : []),
      ...(isDenyLifted ? ['deny is lifted, so the host now admits everyone whom allow covers'] : []),
    ]
  }
  if (after.allow && before.allow?.length !== 0) return [`allow is empty, so ${admits}`]
  if (before.allow?.length) return [`allow is lifted, so ${admits}`]
  return isDenyLifted ? [`deny is lifted, so ${admits}`] : []
}

const wholeRanges = ({ allow = [] }: HostGuards) => allow.filter((entry) => readCidr(`${entry}`)?.endsWith('/0'))

/** `started` are the declarations that a change starts, and `before` all that there were until then. */
export function serviceOpenings(before: Declaration[], started: Declaration[]): string[] {
  return started.flatMap((declared) => {
    if (declared.kind === 'keep') return []
    const { protocol } = declared
    if (declared.kind === 'forward') {
      const earlier = before.filter((each) => each.kind === 'forward' && each.protocol === protocol)
      const isOpened = earlier.length > 0 && earlier.every(isLocal) && !isLocal(declared)
      return isOpened ? `the forward of ${protocol} now admits everyone who can reach ${nameOf(declared)}` : []
    }
    if (!declared.public) return []
    const wasClosed = before.some((each) => 'allow' in each && each.protocol === protocol && each.allow?.length)
    if (wasClosed) return `${protocol} had an allow list, and now admits everyone`
    return declared.allow ? `${protocol} is public and its allow is empty, so it admits everyone` : []
  })
}

const isLocal = (forward: Declaration): boolean => LOCAL_ADDRESS.test(nameOf(forward))
