import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll } from 'vitest'
import { projectRoot } from '../../support/process.ts'
import { runTool } from './toolchain.ts'

const madeFolders: string[] = []
let installing: Promise<{ tarball: string; folder: string; command: string }> | undefined

/** A new project outside the checkout with `source` installed in it, as a user would have it. */
export async function installFrom(source) {
  const folder = scratch()
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }\n')
  await runTool('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', source], { cwd: folder })
  return { folder, command: join(folder, 'node_modules/.bin/peerline') }
}

/** Packs the project and installs the tarball, once for each test file. */
export function installPackage() {
  installing ??= pack().then(async (tarball) => ({ tarball, ...(await installFrom(tarball)) }))
  return installing
}

afterAll(() => {
  for (const folder of madeFolders) rmSync(folder, { recursive: true, force: true })
})

async function pack() {
  const folder = scratch()
  const { stdout } = await runTool('npm', ['pack', '--silent', '--pack-destination', folder], { cwd: projectRoot })
  return join(folder, stdout.trim().split('\n').at(-1))
}

function scratch() {
  madeFolders.push(mkdtempSync(join(tmpdir(), 'peerline-installed-')))
  return madeFolders.at(-1)
}
