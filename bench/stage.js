import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { contenders, isPeerline } from './contenders.js'
import { buildPeer, drive } from './helpers.js'
import { hottestFunctions } from './profile.js'

/** Start-up code that V8 dropped between two readings of the heap would count as a saving. */
const HEAP_FLAGS = ['--expose-gc', '--no-flush-bytecode']

/** Starts the processes of one pair, meters them, and ends them all afterwards. */
export class Stage {
  #cleanups = []
  #ends = []
  #profilePath

  /** With `profilePath`, which has no ending, each Peerline process leaves a CPU profile from its first sample on. */
  constructor(profilePath) {
    this.#profilePath = profilePath
  }

  /** `prefix` is a command that runs the process elsewhere. */
  async start(name, role, extraOptions, prefix = []) {
    const { stack, peer, options } = contenders[name]
    const command = peer
      ? await buildPeer(peer)
      : [process.execPath, ...HEAP_FLAGS, join(import.meta.dirname, 'worker.js')]
    const running = drive([...prefix, ...command], { stack, ...options, ...extraOptions })
    this.defer(running.end)
    const started = await running.ready
    // The Rust peer has no `cpu` command.
    if (['client', 'server'].includes(role) && peer !== 'rust') this.#ends.push({ name, role, send: started.send })
    return started
  }

  /** Runs `operate`, and adds to its answer the CPU time that each end spent on one of the answer's `calls`. */
  async meter(operate) {
    for (const end of this.#ends) {
      if (this.#profilePath && isPeerline(end.name)) end.profiling ??= await end.send('startProfile')
    }
    const read = () => Promise.all(this.#ends.map(async ({ send }) => (await send('cpu')).microseconds))
    const before = await read()
    const answer = await operate()
    const spent = (await read()).map((after, index) => [this.#ends[index].role, (after - before[index]) / answer.calls])
    return { ...answer, cpuMicroseconds: Object.fromEntries(spent) }
  }

  async saveProfiles() {
    for (const { role, send } of this.#ends.filter(({ profiling }) => profiling)) {
      const { profile } = await send('endProfile')
      const path = `${this.#profilePath}-${role}.cpuprofile`
      writeFileSync(path, JSON.stringify(profile))
      console.error(`\n${path}\n${hottestFunctions(profile)}\n`)
    }
  }

  defer(cleanup) {
    this.#cleanups.push(cleanup)
  }

  /** Ends what was started. The stage can then be used again. */
  async clear() {
    this.#ends = []
    for (const cleanup of this.#cleanups.splice(0).reverse()) await cleanup()
  }
}
