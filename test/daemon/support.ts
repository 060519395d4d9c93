import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { expect, onTestFinished } from 'vitest'
import { optionsLoader } from '../../src/daemon/config/loader.ts'
import { Daemon } from '../../src/daemon/daemon.ts'
import { Journal } from '../../src/daemon/runtime/watch/journal.ts'
import { bytes, defineProtocol } from '../../src/index.ts'
import { LOOPBACK } from '../support/hosts.ts'
import { cliPath, run, scratchFolder, start } from '../support/process.ts'
import { runInProcess } from './in-process.ts'

export const ECHO = '/peerline/echo/1.0.0'
export const SOME_PEER = '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'

/** Sends text from a host, and gives the reply as text. */
export async function ask(host, target, id, text = '', options = {}) {
  const reply = await host.request(target, defineProtocol({ id, codec: bytes() }), Buffer.from(text), options)
  return Buffer.from(reply).toString()
}

/**
 * A home folder, and the command run on it. `command` is the program, by default that of this checkout. `exec` runs it
 * as a process. `cli` does so only where it must, and otherwise runs it in the test's process.
 */
export function newHome({ config, home = scratchFolder(), command } = {}) {
  const [program, ...prefix] = command ?? [process.execPath, cliPath]
  const inHome = (options = {}) => ({ ...options, env: { PEERLINE_HOME: home, ...options.env } })
  const exec = (args, options) => run(program, [...prefix, ...args], inHome(options))
  const cli = (args, options) =>
    command || options?.cwd || ['daemon', 'broker'].includes(args[0])
      ? exec(args, options)
      : runInProcess(args, inHome(options))
  const configure = (content) => writeFileSync(join(home, 'config.toml'), content)
  if (config !== undefined) configure(config)
  const place = {
    home,
    cli,
    exec,
    configure,
    control: (method, path, body) => http({ socketPath: join(home, 'control.sock'), method, path }, body),
    spawn: (args, options) => start(program, [...prefix, ...args], inHome(options)),
    /** Runs a command that must succeed, with `--json`. */
    async json(name, ...args) {
      const { code, stdout, stderr } = await cli([...name.split(' '), '--json', ...args])
      expect({ code, stderr }).toEqual({ code: 0, stderr: '' })
      return JSON.parse(stdout)
    },
    embed: (flags) => embedDaemon(flags, { home }),
    /** Starts a daemon on loopback. `verb` may be another command that runs as one. */
    async start(args = [], { verb = ['daemon'], listen = [LOOPBACK], ...options } = {}) {
      const running = place.spawn([...verb, '--json', ...listen.flatMap((at) => ['--listen', at]), ...args], options)
      const ready = JSON.parse(await running.nextLine())
      const log = () =>
        running
          .stderr()
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line))
      return { ...place, ...running, ready, id: ready.id, address: ready.addresses[0], log }
    },
  }
  return place
}

export const startDaemon = (args, { config, ...options } = {}) => newHome({ config }).start(args, options)

/** Whether the daemon warns of the limit on open files depends on where the tests run. */
const isMachineSpecific = ({ event }) => event === 'file-limit'

/** A daemon inside the test's process, which is quicker where no signal or output matters. */
export async function embedDaemon(flags = {}, { config, home } = {}) {
  const place = newHome({ config, home })
  const [journal, entries] = [new Journal(), []]
  journal.follow({ level: 'info', write: (entry) => isMachineSpecific(entry) || entries.push(entry) })
  const daemon = await Daemon.start(
    optionsLoader({ home: place.home, listen: [LOOPBACK], ...flags }, () => {}),
    journal,
  )
  onTestFinished(async () => {
    await daemon.host.close()
    await Promise.all([daemon.declared.close(0), daemon.stop(), daemon.ended])
  })
  const [id, address] = [daemon.host.id, daemon.host.addresses[0]].map(String)
  return {
    ...place,
    id,
    address,
    host: daemon.host,
    ready: daemon.urls,
    log: () => entries,
    stderr: () => JSON.stringify(entries),
  }
}

/** One HTTP exchange. An object is sent as JSON, and a JSON answer is parsed. */
export async function http(options, sent) {
  const isJson = typeof sent === 'object' && !(sent instanceof Uint8Array)
  const outgoing = request({ agent: false, ...options })
    .on('error', () => {})
    .end(isJson ? JSON.stringify(sent) : sent)
  const [answer] = await once(outgoing, 'response')
  const raw = await buffer(answer)
  const body = answer.headers['content-type'] === 'application/json' ? JSON.parse(raw) : raw.toString()
  return { status: answer.statusCode, headers: answer.headers, raw, body }
}

export const httpTo = (url, path, options, sent) =>
  http({ host: '127.0.0.1', port: new URL(url).port, path, ...options }, sent)

/** A local HTTP service. `answer` gets the body, the request and the response. */
export async function startService(answer) {
  const server = createServer(async (request, response) => answer(await buffer(request), request, response))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}/`
}

export function isRunning(pid) {
  try {
    // A killed orphan stays a zombie where nothing reaps it, as in many containers.
    return process.kill(pid, 0) && !/^\d+ \(.*\) Z/.test(procStat(pid))
  } catch {
    return false
  }
}

const procStat = (pid) => (process.platform === 'linux' ? readFileSync(`/proc/${pid}/stat`, 'utf8') : '')

/** A daemon's metrics, by their names with labels. */
export async function samplesOf({ ready }) {
  const lines = (await httpTo(ready.metrics, '/metrics')).body.split('\n').filter((line) => /^\w/.test(line))
  return Object.fromEntries(lines.map((line) => line.split(/ (?=\S+$)/)).map(([name, value]) => [name, Number(value)]))
}
