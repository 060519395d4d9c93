import { KeyObject } from 'node:crypto'
import { basename, dirname, join } from 'node:path'
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from '@peculiar/x509'
import { buildPeer, drive } from './helpers.js'
import { LOOPBACK } from './loopback.js'

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const keys = await crypto.subtle.generateKey(algorithm, true, ['sign', 'verify'])
const certificate = await X509CertificateGenerator.createSelfSigned(
  {
    name: 'CN=bench',
    keys,
    signingAlgorithm: algorithm,
    extensions: [new SubjectAlternativeNameExtension([{ type: 'ip', value: LOOPBACK }])],
  },
  crypto,
)
/** A throwaway certificate for this run, which the HTTP/2 and TLS clients verify. */
const credentials = {
  key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }),
  cert: certificate.toString('pem'),
}

/** Each is a stack in ./stacks or a peer of the interop tests, with its options. `node` is only ever started. */
export const contenders = {
  peerline: { label: 'Peerline', stack: 'peerline' },
  plain: { label: 'Peerline, plain', stack: 'peerline', options: { host: { pipeline: false } } },
  noise: { label: 'Peerline, Noise', stack: 'peerline', options: { host: { security: ['noise'] } } },
  tls: { label: 'Peerline, TLS', stack: 'peerline', options: { host: { security: ['tls'] } } },
  stock: { label: 'js-libp2p', stack: 'stock' },
  go: { label: 'go-libp2p', peer: 'go', options: { unlimited: true } },
  rust: { label: 'rust-libp2p', peer: 'rust', options: { unlimited: true, security: ['tls'] } },
  http2: { label: 'HTTP/2', stack: 'http2', options: credentials },
  socket: { label: 'TLS socket', stack: 'tls-socket', options: credentials },
  node: { label: 'Bare Node' },
}

/** Start-up code that V8 dropped between two readings of the heap would count as a saving. */
const HEAP_FLAGS = ['--expose-gc', '--no-flush-bytecode']
const profileFlags = (file) => ['--cpu-prof', `--cpu-prof-dir=${dirname(file)}`, `--cpu-prof-name=${basename(file)}`]

/** Starts the processes of one measurement, and ends them all after it. */
export class Stage {
  #cleanups = []
  #profile

  /** With `profile`, a path without its ending, each Node process leaves a CPU profile. */
  constructor(profile) {
    this.#profile = profile
  }

  async start(name, role, extraOptions) {
    const { stack, peer, options } = contenders[name]
    const profiling = this.#profile ? profileFlags(`${this.#profile}-${role}.cpuprofile`) : []
    const command = peer
      ? await buildPeer(peer)
      : [process.execPath, ...HEAP_FLAGS, ...profiling, join(import.meta.dirname, 'worker.js')]
    const running = drive(command, { stack, ...options, ...extraOptions })
    this.defer(running.end)
    return running.ready
  }

  defer(cleanup) {
    this.#cleanups.push(cleanup)
  }

  async clear() {
    for (const cleanup of this.#cleanups.reverse()) await cleanup()
  }
}
