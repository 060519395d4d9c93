/** A released Peerline, built from this repository's history with the dependencies that it locked. */
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { projectRoot } from '../../support/process.ts'
import { cacheFolder, runTool } from './toolchain.ts'

export const RELEASES = ['b1f2eb7', '89cfde7']

/** Gives the folder of the built release. A cold build takes a minute, so call this in `beforeAll`. */
export async function buildRelease(commit = RELEASES[0]) {
  const folder = join(cacheFolder, `release-${commit}`)
  if (existsSync(folder)) return folder
  await runTool('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: projectRoot }).catch((cause) => {
    const advice = 'In a shallow clone, run "git fetch --unshallow".'
    throw new Error(`This test needs the released commit ${commit} in the checkout's history. ${advice}`, { cause })
  })
  // The folder gets its name only when it is complete, so an interrupted build is never used.
  mkdirSync(cacheFolder, { recursive: true })
  const draft = mkdtempSync(`${folder}-draft-`)
  try {
    await runTool('git', ['archive', '--output', join(draft, 'source.tar'), commit], { cwd: projectRoot })
    await runTool('tar', ['-xf', 'source.tar'], { cwd: draft })
    await runTool('npm', ['ci', '--include=dev', '--prefer-offline', '--no-audit', '--no-fund'], { cwd: draft })
    if (!existsSync(folder)) renameSync(draft, folder)
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
  return folder
}

/** The release's `peerline` entry point. Node loads it, so that the test runner transforms none of it. */
export async function importRelease(commit) {
  return createRequire(join(await buildRelease(commit), 'package.json'))('peerline')
}
