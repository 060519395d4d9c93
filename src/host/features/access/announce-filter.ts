import type { Multiaddr } from '@multiformats/multiaddr'
import { ranges } from '../../../../core/address/ip.ts'
import { invalidArgument } from '../../../../core/checks.ts'
import { readAddress } from '../../../../transports/dial/address.ts'
import { splitRanges } from './networks.ts'
import { readIp } from './remote-ips.ts'

type Patterns = readonly (Multiaddr | string)[] | undefined

/** Keeps the addresses that match `only`, if that has entries, and do not match `except`. */
export function announceFilter(only: Patterns, except: Patterns): ((all: Multiaddr[]) => Multiaddr[]) | undefined {
  const isWanted = addressMatcher('announceOnly', only)
  const isHidden = addressMatcher('announceExcept', except)
  if (!only?.length && !except?.length) return undefined
  return (all) => all.filter((address) => (!only?.length || isWanted(address)) && !isHidden(address))
}

export function addressMatcher(name: string, patterns: Patterns): (address: Multiaddr) => boolean {
  const { cidrs, others } = splitRanges(patterns)
  const isInRange = ranges(...cidrs)
  const prefixes = others.map((text) => {
    if (!text.startsWith('/')) throw invalidArgument(name, 'a list of IP ranges and multiaddrs', text)
    return `${readAddress(text)}/`
  })
  return (address) => {
    const ip = leadingIp(address)
    return (ip !== undefined && isInRange(ip)) || prefixes.some((prefix) => `${address}/`.startsWith(prefix))
  }
}

function leadingIp(address: Multiaddr): Uint8Array | undefined {
  const { name, value = '' } = address.getComponents().find((component) => component.name !== 'ip6zone') ?? {}
  return name === 'ip4' || name === 'ip6' ? readIp(value) : undefined
}
