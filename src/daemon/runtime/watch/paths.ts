import type { Multiaddr } from '@multiformats/multiaddr'
import { splitPeerId } from '../../../../core/address/multiaddr.ts'
import type { Host } from '../../../host/create-host.ts'
import { describeMove } from '../../model/figures.ts'
import type { Move, Path } from '../../model/schemas.ts'
import { transportOf } from '../operations.ts'
import type { Journal } from './journal.ts'

const MAX_MOVES = 20

const withoutId = (address: Multiaddr): string => splitPeerId(address).transport?.toString() ?? ''

/** Where the calls and tunnels with each Peerline peer run, and how they have moved. */
export class Paths {
  /** The latest first. */
  readonly moves: Move[] = []
  readonly #host: Host

  constructor(host: Host, journal: Journal) {
    this.#host = host
    host.on('session:wait', ({ peer, from, error }) => {
      const fields = { peer: `${peer}`, from: withoutId(from), code: error.code }
      journal.record('info', 'session:wait', `${peer} has lost its path at ${fields.from}: ${error.message}`, fields)
    })
    host.on('session:move', ({ peer, from, to, waitedMs }) => {
      const fields = { peer: `${peer}`, from: withoutId(from), to: withoutId(to), waitedMs: Math.round(waitedMs) }
      this.moves.unshift({ time: new Date().toISOString(), ...fields })
      this.moves.splice(MAX_MOVES)
      journal.record('info', 'session:move', describeMove(fields), fields)
    })
  }

  /** Those that wait come first. The sessions of a peer that are on one path count as one. */
  list(): Path[] {
    const paths = new Map<string, Path>()
    for (const { peer, address, callCount, waitedMs } of this.#host.sessions()) {
      const transport = transportOf({ remoteAddr: address })
      const state = waitedMs !== undefined ? 'waiting' : transport === 'relay' ? 'relayed' : 'direct'
      const key = `${peer} ${state} ${address}`
      const calls = callCount + (paths.get(key)?.calls ?? 0)
      paths.set(key, { peer: `${peer}`, state, address: withoutId(address), calls, waitedMs })
    }
    return [...paths.values()].sort((a, b) => (b.waitedMs ?? -1) - (a.waitedMs ?? -1))
  }
}
