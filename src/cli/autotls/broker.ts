import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createBroker } from '../../../autotls/broker/broker.ts'
import type { BrokerOptions, BrokerRegistration } from '../../../autotls/broker/options.ts'
import { messageOf, PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'

/** The flags that have another name or meaning than an option of the broker. The rest are its options. */
interface BrokerFlags extends BrokerOptions {
  home: string
  json?: boolean
  tlsCert?: string
  tlsKey?: string
  publicIp?: string[]
  nameServer?: string[]
  dnsServer?: string[]
  caa?: string[]
}

/** `peerline broker`, which runs until SIGINT or SIGTERM. */
export async function broker(flags: BrokerFlags): Promise<void> {
  const { home, json, tlsCert, tlsKey, publicIp, nameServer, dnsServer, caa, ...options } = flags
  const log = (event: string, line: string, facts: object = { message: line }) => {
    const time = new Date().toISOString()
    process.stderr.write(`${json ? JSON.stringify({ time, event, ...facts }) : `${time} ${printable(line, 2000)}`}\n`)
  }
  const onRegistration = (facts: BrokerRegistration) =>
    log('registration', `${facts.status} ${facts.peerId} from ${facts.clientIp} ${facts.message}`.trim(), facts)

  const isSecure = tlsCert !== undefined || tlsKey !== undefined
  const running = await createBroker({
    ...options,
    folder: join(home, 'broker'),
    tls: isSecure ? readPair(tlsCert, tlsKey) : undefined,
    publicIps: publicIp,
    nameServers: nameServer,
    resolver: dnsServer,
    caa: caa?.includes('any') ? [] : caa,
    onRegistration,
  })
  const stopping = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')])
  if (isSecure) {
    process.on('SIGHUP', () => {
      try {
        running.setCertificate(readPair(tlsCert, tlsKey))
        log('certificate', 'read the certificate again')
      } catch (error) {
        log('certificate', `keeping the old certificate: ${messageOf(error)}`)
      }
    })
  }
  if (!publicIp && !nameServer) log('warning', 'without --public-ip or --name-server, the name server has no address')

  const { url, dnsAddresses: dns } = running
  const ready = `Broker for ${options.domain}\n  registration  ${url}\n  DNS           ${dns.join(', ')}`
  console.log(json ? JSON.stringify({ event: 'ready', domain: options.domain, url, dns }) : ready)
  await stopping
  await running.close()
}

function readPair(certPath: string | undefined, keyPath: string | undefined): { cert: string; key: string } {
  if (!certPath || !keyPath) throw new PeerlineError('invalid-argument', '--tls-cert and --tls-key go together')
  try {
    return { cert: readFileSync(certPath, 'utf8'), key: readFileSync(keyPath, 'utf8') }
  } catch (error) {
    throw toPeerlineError(error, 'invalid-argument', 'cannot read the certificate or its key')
  }
}
