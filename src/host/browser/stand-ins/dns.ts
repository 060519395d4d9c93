/** Stands in for `@multiformats/dns`, and loads it at the first lookup. Only a dial through `host.libp2p` makes one. */
import type { DNS } from '@multiformats/dns'

export const RecordType = { TXT: 16 }

export function dns(): DNS {
  let client: DNS | undefined
  return {
    async query(domain, options) {
      const stock = await import('../parts/dns.ts')
      client ??= stock.dns()
      return client.query(domain, options)
    },
  }
}
