import { spawn } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'

export const projectRoot = fileURLToPath(new URL('../..', import.meta.url))
export const cliPath = join(projectRoot, 'dist/src/cli/main.js')

/** A new folder that is removed when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'peerline-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }))
  return folder
}

/** Starts a program and collects what it prints. The caller ends it with `stop()`. */
export function launch(command, args, { env, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...env } })
  const out = []
  const err = []
  child.stdout.on('data', (chunk) => out.push(chunk))
  child.stderr.on('data', (chunk) => err.push(chunk))
  child.stdin.on('error', () => {})
  const stderr = () => Buffer.concat(err).toString()
  const exited = new Promise((resolve, reject) => {
    child.on('error', reject)
    child.on('close', (code, signal) => {
      const bytes = Buffer.concat(out)
      resolve({ code, signal, bytes, stdout: bytes.toString(), stderr: stderr() })
    })
  })
  // The line reader pauses the pipe when nobody takes its lines, which would block the child.
  child.stdout.on('pause', () => child.stdout.resume())
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  return {
    child,
    exited,
    stderr,
    /** The next line of standard output. */
    async nextLine() {
      const { value, done } = await lines.next()
      if (done) throw new Error(`${command} ended early: ${(await exited).stderr}`)
      return value
    },
    stop(signal = 'SIGKILL') {
      child.kill(signal)
      return exited
    },
  }
}

/** Starts a program that is killed when the test ends. */
export function start(command, args, options) {
  const running = launch(command, args, options)
  onTestFinished(async () => void (await running.stop()))
  return running
}

/** Runs a program to its end, with `input` on standard input. */
export function run(command, args, { input = '', ...options } = {}) {
  const running = start(command, args, options)
  running.child.stdin.end(input)
  return running.exited
}

/** Keeps the command away from the home folder of whoever runs the tests. */
const withScratchHome = (options = {}) => ({ ...options, env: { PEERLINE_HOME: scratchFolder(), ...options.env } })

export const runCli = (args, options) => run(process.execPath, [cliPath, ...args], withScratchHome(options))
export const startCli = (args, options) => start(process.execPath, [cliPath, ...args], withScratchHome(options))
