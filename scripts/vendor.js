/**
 * Copies libp2p, at the versions of the lock file, into `dist/node_modules`, where the built code finds it first.
 *
 * Our wrappers lean on details of libp2p's packages, and those ask for each other by version range, so a pin of ours
 * does not decide what they get in a user's project. `bundleDependencies` would, but it also makes private copies of
 * `@libp2p/interface` and the like, whose types must be the same as those of the services that users pass in. Here,
 * whatever `dependencies` lists stays shared.
 */
import assert from 'node:assert'
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, relative, sep } from 'node:path'

/** Sources, source maps, prebuilt browser bundles and manuals. Licences are kept. */
const UNUSED = /^\.|^node_modules$|^(readme|changelog|history)\.md$|\.map$|\.(min|bc)\.js$|(?<!\.d)\.ts$|^typedoc-urls/i

/** Packages that libp2p imports and a page need not load, with what browsers get in their place. */
const STAND_INS = {
  '@libp2p/logger': 'src/host/browser/stand-ins/logger.js',
  '@libp2p/peer-store': 'src/host/browser/stand-ins/peer-store.js',
  '@multiformats/dns': 'src/host/browser/stand-ins/dns.js',
}

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))

/** The folder that Node loads `name` from, for code in the folder `from`. */
function locate(name, from) {
  const folder = join(from, 'node_modules', name)
  if (existsSync(folder)) return folder
  return dirname(from) === from ? undefined : locate(name, dirname(from))
}

const installed = (name, from) => locate(name, from) ?? assert.fail(`${name} is not installed. Run npm install.`)

/** The folders of what the package in `folder` needs to run. */
function dependenciesOf(folder) {
  const { dependencies = {}, optionalDependencies = {} } = manifestOf(folder)
  const required = Object.keys(dependencies).filter((name) => !name.startsWith('@types/'))
  const optional = Object.keys(optionalDependencies).flatMap((name) => locate(name, folder) ?? [])
  return [...required.map((name) => installed(name, folder)), ...optional]
}

/** Copies `packages` and all that they need, apart from `shared`, keeping their places within `node_modules`. */
function copyPackages(packages, { root, to, shared = [] }) {
  rmSync(join(to, 'node_modules'), { recursive: true, force: true })
  const folders = new Set(packages)
  for (const folder of folders) {
    const filter = (path) => path === folder || !UNUSED.test(basename(path))
    cpSync(folder, join(to, relative(root, folder)), { recursive: true, filter })
    for (const needed of dependenciesOf(folder)) if (!shared.includes(needed)) folders.add(needed)
  }
}

/** Makes `folder` a package that only leads elsewhere: browsers to the file `forBrowsers`, and all else to `real`. */
function writeSignpost(folder, real, forBrowsers) {
  const { name, version, exports } = manifestOf(real)
  const entry = join(real, exports['.']?.import ?? exports.default)
  const exportAll = (file) => `export * from '${relative(folder, file).replaceAll(sep, '/')}'\n`
  const conditions = { types: './index.d.ts', browser: './browser.js', default: './index.js' }
  const files = {
    'package.json': JSON.stringify({ name, version, type: 'module', sideEffects: false, exports: conditions }),
    'browser.js': exportAll(forBrowsers ?? entry),
    'index.js': exportAll(entry),
    'index.d.ts': exportAll(entry),
  }
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder, { recursive: true })
  for (const [file, text] of Object.entries(files)) writeFileSync(join(folder, file), text)
}

/** Keeps what a page does not need out of its bundle, with signposts in a folder where only libp2p looks. */
function trimForBrowsers(dist) {
  const libp2p = installed('libp2p', dist)
  const own = (name) => join(libp2p, 'node_modules', name)
  for (const [name, standIn] of Object.entries(STAND_INS)) {
    assert(!existsSync(own(name)), `libp2p has its own copy of ${name}, which the stand-in would overwrite.`)
    writeSignpost(own(name), installed(name, libp2p), join(dist, standIn))
  }
  // npm gives libp2p and its utils a copy each, because other packages hold the top place with an older version.
  const [copy, twin] = [libp2p, installed('@libp2p/utils', dist)].map((user) => installed('p-event', user))
  if (copy === own('p-event') && manifestOf(copy).version === manifestOf(twin).version) writeSignpost(copy, twin)
}

export function copyVendored(root) {
  const packages = manifestOf(root).vendoredDependencies.map((name) => installed(name, root))
  const dist = join(root, 'dist')
  copyPackages(packages, { root, to: dist, shared: dependenciesOf(root) })
  trimForBrowsers(dist)
}

/** Gives the folder `to` the shared dependencies, as an install would. */
export function copyDependencies(root, to) {
  copyPackages(dependenciesOf(root), { root, to })
}
