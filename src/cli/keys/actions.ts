import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdir, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { gather } from '../../../core/encoding/streams.ts'
import { PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { readFileIfPresent, writeFileAtomic } from '../../../core/node/atomic-file.ts'
import { configTemplate } from '../../daemon/config/template.ts'
import { expandTilde } from '../../daemon/config/units.ts'
import { formatSwarmKey } from '../../host/features/access/swarm-key.ts'
import { ensureKey } from '../../host/home/home.ts'
import { keyPath, readKey, writeKey } from '../../host/home/key-file.ts'
import { lockHome } from '../../host/home/lock.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { readChunks, write } from '../shared/io.ts'
import { print, printFields, printJson } from '../shared/output.ts'
import { formatKey, type KeyFormat, parseKey } from './formats.ts'

/** Room for a Kubo config. */
const MAX_KEY_FILE_BYTES = 1024 * 1024
const KEY_TYPES = { ed25519: 'Ed25519', secp256k1: 'secp256k1', rsa: 'RSA' } as const

interface KeyFlags extends CommonFlags {
  force?: boolean
  output?: string
}

/** The id of the home's key, which is made if there is none. */
export async function homeId(home: string): Promise<string> {
  return peerIdFromPrivateKey((await readKey(home)) ?? (await whileLocked(home, () => ensureKey(home)))).toString()
}

/** Makes whichever of the key and the configuration the home lacks. */
export async function init(flags: CommonFlags & { config?: string }): Promise<void> {
  const id = await homeId(flags.home)
  const config = expandTilde(flags.config || join(flags.home, 'config.toml'))
  const isNew = !existsSync(config)
  if (isNew) await writeSecret(config, configTemplate(), false)
  if (flags.json) return printJson({ id, config, isNew })
  printFields({ Id: id, Settings: isNew ? config : `${config} (already there, and left as it is)` })
  print('Start the node with: peerline daemon')
}

export async function generate(flags: KeyFlags & { type: keyof typeof KEY_TYPES }): Promise<void> {
  await install(await generateKeyPair(KEY_TYPES[flags.type] as 'Ed25519'), flags)
}

export async function importKey(file: string | undefined, flags: KeyFlags): Promise<void> {
  await install(await parseKey(await gather(readChunks(file), 'the key file', 'the limit', MAX_KEY_FILE_BYTES)), flags)
}

export async function exportKey(flags: KeyFlags & { format: KeyFormat }): Promise<void> {
  const key = await readKey(flags.home)
  if (key === undefined)
    throw new PeerlineError('storage', `${flags.home} has no key. Make one with: peerline key generate`)
  if (flags.format === 'protobuf' && !flags.output && process.stdout.isTTY) {
    throw new PeerlineError('invalid-argument', 'protobuf is binary: give --output FILE, or another --format')
  }
  await emit(formatKey(key, flags.format), flags)
}

export const swarmKey = (flags: KeyFlags): Promise<void> => emit(formatSwarmKey(randomBytes(32)), flags)

/** Even when asked to replace a key, it keeps the old one under another name. */
async function install(key: PrivateKey, { home, force, json }: KeyFlags): Promise<void> {
  const path = keyPath(home)
  const backup = await whileLocked(home, async () => {
    const old = await readFileIfPresent(path, MAX_KEY_FILE_BYTES)
    if (old && (await readKey(home).catch(() => undefined))?.equals(key)) return undefined
    if (old && !force) throw new PeerlineError('storage', `${path} holds another key. Add --force to replace it`)
    const moved = old && join(home, `key.replaced-${Date.now()}.json`)
    if (moved) await writeFileAtomic(moved, old)
    await writeKey(home, key)
    return moved
  })
  const id = peerIdFromPrivateKey(key).toString()
  if (json) printJson({ id, type: key.type, path, backup })
  else printFields({ Id: id, Type: key.type, Key: path, 'Old key': backup })
}

const emit = (secret: string | Uint8Array, { output, force = false }: KeyFlags): Promise<void> =>
  output ? writeSecret(output, secret, force) : write(secret)

async function writeSecret(path: string, secret: string | Uint8Array, mayReplace: boolean): Promise<void> {
  if (mayReplace) return writeFileAtomic(path, secret)
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 })
    await writeFile(path, secret, { flag: 'wx', mode: 0o600 })
  } catch (error) {
    if (existsSync(path) && (error as NodeJS.ErrnoException).code === 'EEXIST') {
      throw new PeerlineError('storage', `${path} is already there. Add --force to replace it`)
    }
    throw toPeerlineError(error, 'storage', `cannot write ${path}`)
  }
}

async function whileLocked<Result>(home: string, work: () => Promise<Result>): Promise<Result> {
  const unlock = await lockHome(home)
  return work().finally(unlock)
}
