import { once } from 'node:events'
import { join } from 'node:path'
import { createBroker } from '../../../autotls/broker/broker.ts'
import type { BrokerOptions, BrokerRegistration } from '../../../autotls/broker/options.ts'
import { messageOf, PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { inspectCertificate, type TlsCertificate } from '../../../transports/sockets/certificate-pair.ts'
import { readPemFile } from '../../daemon/config/kinds.ts'
import { CertificateFiles } from '../../daemon/runtime/certificate-files.ts'
import { ignoreOutputErrors, print } from '../shared/output.ts'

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
  ignoreOutputErrors()
  const { home, json, tlsCert, tlsKey, publicIp, nameServer, dnsServer, caa, ...options } = flags
  const log = (event: string, line: string, facts: object = { message: line }) => {
    const time = new Date().toISOString()
    process.stderr.write(`${json ? JSON.stringify({ time, event, ...facts }) : `${time} ${printable(line, 2000)}`}\n`)
  }
  const onRegistration = (facts: BrokerRegistration) =>
    log('registration', `${facts.status} ${facts.peerId} from ${facts.clientIp} ${facts.message}`.trim(), facts)

  const paths = pathsOf(tlsCert, tlsKey)
  const tls = paths && readPair(paths)
  const running = await createBroker({
    ...options,
    folder: join(home, 'broker'),
    tls,
    publicIps: publicIp,
    nameServers: nameServer,
    resolver: dnsServer,
    caa: caa?.includes('any') ? [] : caa,
    onRegistration,
  })
  const stopping = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')])
  if (paths && tls) {
    const journal = { record: (_level: string, event: string, message: string) => log(event, message) }
    const files = new CertificateFiles(running, journal, tls, paths)
    process.on('SIGHUP', () => {
      try {
        files.serve(readPair(paths), paths)
      } catch (error) {
        log('certificate:failure', `the old certificate stays: ${messageOf(error)}`)
      }
    })
  }
  if (!publicIp && !nameServer) log('warning', 'without --public-ip or --name-server, the name server has no address')

  const { url, dnsAddresses: dns } = running
  const ready = `Broker for ${options.domain}\n  registration  ${url}\n  DNS           ${dns.join(', ')}`
  print(json ? JSON.stringify({ event: 'ready', domain: options.domain, url, dns }) : ready)
  await stopping
  await running.close()
}

function pathsOf(cert: string | undefined, key: string | undefined): TlsCertificate | undefined {
  if (cert && key) return { cert, key }
  if (cert === undefined && key === undefined) return undefined
  throw new PeerlineError('invalid-argument', '--tls-cert and --tls-key go together')
}

function readPair(paths: TlsCertificate): TlsCertificate {
  try {
    const pair = { cert: readPemFile(paths.cert), key: readPemFile(paths.key) }
    inspectCertificate(pair, paths)
    return pair
  } catch (error) {
    throw toPeerlineError(error, 'invalid-argument', 'cannot read the certificate or its key')
  }
}
