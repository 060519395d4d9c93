import { existsSync } from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import { PeerlineError } from '../../../core/errors.ts'
import { nameOf } from '../model/declarations.ts'
import type { Declaration, Override } from '../model/schemas.ts'
import { idleSettings } from './idle-settings.ts'
import { configPath, type LoadedSettings, loadSettings, type SettingFlags, type Settings } from './load.ts'
import { type DaemonOptions, daemonOptions, isAutoTlsOn } from './options.ts'
import { fileKeyOf, keyOf, SETTINGS, type SettingName } from './settings.ts'

const LISTS = ['allow', 'deny'] as const
const RELOADED = [...LISTS, 'keep', 'logLevel', 'logFormat']

export interface LoadedOptions {
  options: DaemonOptions
  /** At the start: the guards that were probably meant to hold, and do not. */
  warnings?: string[]
  /** On a reload: the changes to the file that have no effect. */
  overridden?: Override[]
  /** On a reload: the keys that differ from the start's, and that a reload does not apply. */
  changed?: string[]
  /** What is set to no effect. */
  idle?: string[]
  /** To be called once the daemon has applied the options. */
  onApplied(): void
}

export type LoadOptions = () => Promise<LoadedOptions>

/**
 * Reads flags, variables and the file, at the start and for each reload. `extra` runs beside what the file declares,
 * and is not saved. `onSettings` is called with the settings each time that the daemon applies them.
 */
export function optionsLoader(
  flags: SettingFlags,
  onSettings: (settings: Settings) => void,
  extra?: Declaration,
): LoadOptions {
  const path = configPath(flags)
  let applied: { first: LoadedSettings; latest: LoadedSettings } | undefined
  return async () => {
    const loaded = await loadSettings(flags)
    const { settings, file, overrides } = loaded
    if (applied) refuseHalfWritten(path, applied.latest, loaded)
    const declared = [...((await file?.declarations(flags.home)) ?? []), ...(extra ? [extra] : [])]
    // A daemon that runs only to forward needs no port of its own.
    if (extra?.kind === 'forward' && !isAutoTlsOn(settings)) settings.listen ??= []
    // An unset shell variable in PEERLINE_ALLOW="$PEER" gets the warning of an empty list.
    if (process.env.PEERLINE_ALLOW === '') settings.allow ??= []
    const options = daemonOptions(flags.home, settings, declared)
    const isTemporary = (each: Declaration): boolean =>
      each === extra || (each.kind === 'keep' && overrides.has('keep'))
    return {
      options: { ...options, temporaryNames: options.declarations.filter(isTemporary).map(nameOf) },
      warnings: applied ? [] : startWarnings(path, loaded),
      overridden: applied ? overriddenChanges([applied.first, applied.latest], loaded) : [],
      changed: applied ? changedKeys(applied.first.settings, settings) : [],
      idle: idleSettings(loaded).map(({ message }) => message),
      onApplied() {
        applied = { first: applied?.first ?? loaded, latest: loaded }
        onSettings(settings)
      },
    }
  }
}

/** An editor may be halfway through saving, or the disk may be full. Such a file must not lift the access lists. */
function refuseHalfWritten(path: string, before: LoadedSettings, { file, settings }: LoadedSettings): void {
  const refusal = (problem: string): Error =>
    new PeerlineError('invalid-config', `${path} ${problem}. To run with no settings, leave "version = 1" in it`)
  if (before.file && !file) throw refusal('is missing or empty')
  const lifted = LISTS.filter((name) => before.settings[name]?.length && !settings[name]?.length)
  if (lifted.length > 0 && !file?.hasKeys) throw refusal(`has only comments, which would lift ${lifted.join(' and ')}`)
}

function startWarnings(path: string, { settings, file, overrides }: LoadedSettings): string[] {
  const warnings = LISTS.filter((name) => overrides.has(name) && file?.written(name) !== undefined).map(
    (name) => `${name} in ${path} has no effect, since ${overrides.get(name)} overrides it`,
  )
  if (!file?.hasKeys && !settings.allow && !settings.membersOnly && existsSync(path)) {
    warnings.push(`${path} has no settings, so the defaults apply and the host admits everyone`)
  }
  if (settings.relayFor && !settings.relayServer) warnings.push('relay-for has no effect without relay-server')
  if (process.env.PEERLINE_SWARM_KEY === '' && settings.swarmKey === undefined) {
    warnings.push('PEERLINE_SWARM_KEY is empty, so the host is in no private network')
  }
  return warnings
}

function overriddenChanges(earlier: LoadedSettings[], { file, overrides }: LoadedSettings): Override[] {
  return [...overrides]
    .filter(([name]) => earlier.some((each) => !isDeepStrictEqual(each.file?.written(name), file?.written(name))))
    .map(([name, by]) => ({ setting: keyOf(name), by }))
}

function changedKeys(before: Settings, after: Settings): string[] {
  // A certificate can be replaced, but neither added nor removed.
  const reloaded = before.tlsCert && after.tlsCert ? [...RELOADED, 'tlsCert', 'tlsKey'] : RELOADED
  const names = Object.keys(SETTINGS) as SettingName[]
  return names
    .filter((name) => !reloaded.includes(name) && !isDeepStrictEqual(before[name], after[name]))
    .map(fileKeyOf)
}
