import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import type { Socket } from 'node:net'
import { resolve } from 'node:path'
import { PassThrough } from 'node:stream'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { tooLarge } from '../../../../core/errors.ts'
import { readBounded } from '../../../../core/node/read-bounded.ts'
import { metadataVariables } from '../../model/metadata.ts'
import type { Handler } from '../../model/schemas.ts'
import type { Backend } from './service.ts'

/** How much of the end of a failed program's standard error goes in the log. */
const STDERR_CHARS = 300
/** How long a program's children may hold its pipes open after it has exited. */
const LINGER_MS = 500
const HAS_GROUPS = process.platform !== 'win32'

const children = new Set<ChildProcess>()
process.once('exit', () => children.forEach(kill))

/** Runs a program for each request, with no shell. Its standard output is the reply, if it exits with 0. */
export function execBackend(declared: Handler, maxResponseBytes: number, home: string): Backend {
  const [program = '', ...args] = declared.exec ?? []
  const cwd = resolve(home, declared.cwd ?? '.')
  // The daemon's own variables may hold tokens.
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('PEERLINE_')))
  const tooMuch = (bytes: number): Error => tooLarge("the program's output", bytes, 'max-response', maxResponseBytes)

  return async (body, { peer, protocol, metadata, signal }) => {
    const env = {
      ...inherited,
      ...metadataVariables(metadata),
      PEERLINE_HOME: home,
      PEERLINE_PEER_ID: `${peer}`,
      PEERLINE_PROTOCOL: protocol,
    }
    // In a group of its own it can be ended with all that it started, and a Ctrl-C for the daemon lets it finish.
    const child = spawn(program, args, { cwd, env, detached: HAS_GROUPS, windowsHide: true })
    await once(child, 'spawn')
    const abandon = (): void => kill(child)
    let stderr = ''
    children.add(child)
    signal.addEventListener('abort', abandon)
    try {
      signal.throwIfAborted()
      child.stderr.setEncoding('utf8').on('data', (text) => {
        stderr = (stderr + text).slice(-STDERR_CHARS)
      })
      // A program need not read its input.
      child.stdin.on('error', () => {}).end(body)
      const stdout = child.stdout.pipe(new PassThrough())
      child.stdout.on('error', (error) => stdout.destroy(error))
      const reading = readBounded(stdout, maxResponseBytes, tooMuch)
      const ending = untilOver(child).finally(() => release(child, stdout))
      const [output, [code, killedBy]] = await Promise.all([reading, ending])
      if (code === 0) return output
      throw new Error(`${program} ended with ${killedBy ?? `status ${code}`}${stderr && `: ${stderr.trim()}`}`)
    } catch (error) {
      abandon()
      throw error
    } finally {
      signal.removeEventListener('abort', abandon)
      children.delete(child)
    }
  }
}

/** Gives the program's status and signal, once it has exited and its output has been read. */
async function untilOver(child: ChildProcess): Promise<unknown[]> {
  const closed = new Promise((resolve) => child.once('close', resolve))
  const outcome = await once(child, 'exit')
  // What is in the pipes is read between the timer and the next turn, however late the timer is.
  await Promise.race([closed, sleep(LINGER_MS, undefined, { ref: false }).then(() => nextTurn())])
  return outcome
}

/** Ends the reply. What the program has left in the background runs on, and its output is dropped. */
function release({ stdout, stderr }: ChildProcess, reply: PassThrough): void {
  stdout?.unpipe(reply)
  reply.end()
  for (const pipe of [stdout, stderr] as Socket[]) pipe.resume().unref()
}

function kill(child: ChildProcess): void {
  try {
    process.kill(HAS_GROUPS ? -(child.pid as number) : (child.pid as number), 'SIGKILL')
  } catch {
    // It has ended already.
  }
  // A descendant that left the group may still hold the pipes.
  for (const pipe of child.stdio) pipe?.destroy()
}
