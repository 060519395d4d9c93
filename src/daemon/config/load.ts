import { join } from 'node:path'
import { PeerlineError } from '../../../core/errors.ts'
import { readFileIfPresent } from '../../../core/node/atomic-file.ts'
import { closest } from '../../../core/spelling.ts'
import { proxyFromEnvironment } from '../../../transports/proxy/http-proxy.ts'
import type { ConfigFile } from './config-file.ts'
import { readArgument, type Values } from './kinds.ts'
import { keyOf, SETTINGS, type SettingName, variableOf } from './settings.ts'
import { expandTilde } from './units.ts'

const MAX_CONFIG_BYTES = 4 * 1024 * 1024

export type Settings = Values<typeof SETTINGS>

/** What commander makes of `--home`, `--config` and the flags of settings. */
export interface SettingFlags extends Partial<Record<SettingName, unknown>> {
  home: string
  config?: string
}

export const configPath = ({ home, config }: SettingFlags): string => expandTilde(config || join(home, 'config.toml'))

export interface LoadedSettings {
  settings: Settings
  /** Absent if the file is missing or blank. */
  file?: ConfigFile
  /** The flag or variable of each setting that has one. */
  overrides: Map<SettingName, string>
}

/** A flag overrides a variable, and a variable overrides the file. Lists are not merged. An empty variable counts as unset. */
export async function loadSettings(
  flags: SettingFlags,
  names = Object.keys(SETTINGS) as readonly SettingName[],
): Promise<LoadedSettings> {
  const given: Record<string, unknown> = {}
  const overrides = new Map<SettingName, string>()
  for (const name of names) {
    const variable = process.env[variableOf(name)] || undefined
    const value = flags[name] ?? variable
    if (value === undefined) continue
    const source = value === variable ? variableOf(name) : `--${value === false ? 'no-' : ''}${keyOf(name)}`
    overrides.set(name, source)
    given[name] = readArgument(source, SETTINGS[name], value)
  }
  const file = await openFile(flags)
  const stored = file?.settings((name) => names.includes(name as SettingName) && !(name in given))
  return { settings: { ...stored, ...given }, file, overrides }
}

async function openFile(flags: SettingFlags): Promise<ConfigFile | undefined> {
  const path = configPath(flags)
  const bytes = await readFileIfPresent(path, MAX_CONFIG_BYTES)
  if (flags.config && !bytes) throw new PeerlineError('invalid-config', `there is no file ${path}`)
  if (!bytes?.length) return undefined
  const file = new (await import('./config-file.ts')).ConfigFile(path, bytes)
  return file.isBlank ? undefined : file
}

/** A line for each variable of the environment that was probably meant to have an effect, and has none. */
export function variableWarnings(): string[] {
  const warnings = misspeltVariables()
  proxyFromEnvironment(process.env, (message) => warnings.push(message))
  return warnings
}

/** A name that is close to no setting may be the user's own, or a container's. */
function misspeltVariables(): string[] {
  const prefix = 'PEERLINE_'
  const known = [...Object.keys(SETTINGS), 'home', 'config'].map((name) => variableOf(name).slice(prefix.length))
  const ours = Object.keys(process.env).filter((name) => name.startsWith(prefix))
  return ours.flatMap((name) => {
    const guess = closest(name.slice(prefix.length), known)
    return guess && prefix + guess !== name ? `${name} is not a setting. Did you mean ${prefix}${guess}?` : []
  })
}
