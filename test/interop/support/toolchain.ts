import { execFile } from 'node:child_process'
import { mkdirSync } from 'node:fs'
import { homedir } from 'node:os'
import { basename, join } from 'node:path'
import { promisify } from 'node:util'

/** Where compiled peers and their build caches live, outside the checkout. */
export const cacheFolder =
  process.env.PEERLINE_CACHE ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'peerline')

/** Runs a build tool. A tool that is not installed fails the test, and says which one. */
export async function runTool(tool, args, options = {}) {
  try {
    return await promisify(execFile)(tool, args, { timeout: 1_700_000, maxBuffer: 64 << 20, ...options })
  } catch (error) {
    if (error.code !== 'ENOENT') throw error
    throw new Error(`The interop suite needs "${tool}" on PATH. Install it, or run .ci/run, which does.`)
  }
}

/** Builds the Go program in `folder` and gives the path of its binary. */
export async function buildGo(folder, name = basename(folder)) {
  mkdirSync(join(cacheFolder, 'bin'), { recursive: true })
  const binary = join(cacheFolder, 'bin', name)
  await runTool('go', ['build', '-o', binary, '.'], { cwd: folder, env: { ...process.env, CGO_ENABLED: '0' } })
  return binary
}
