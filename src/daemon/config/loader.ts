import { PeerlineError } from '../../../core/errors.ts'
import type { Declaration } from '../model/schemas.ts'
import { configPath, loadSettings, type SettingFlags, type Settings } from './load.ts'
import { type DaemonOptions, daemonOptions, isAutoTlsOn } from './options.ts'

/** Reads the configuration. `onApplied` is called once the daemon has applied it. */
export type LoadOptions = () => Promise<{ options: DaemonOptions; onApplied(): void }>

/**
 * Reads flags, variables and the file, at the start and for each reload. `extra` runs beside what the file declares,
 * and is not saved. `onSettings` is called with the settings each time that the daemon applies them.
 */
export function optionsLoader(
  flags: SettingFlags,
  onSettings: (settings: Settings) => void,
  extra?: Declaration,
): LoadOptions {
  let hadFile = false
  return async () => {
    const { settings, file } = await loadSettings(flags)
    // An editor may be halfway through saving, and an empty file would lift every access list.
    if (hadFile && !file) throw new PeerlineError('invalid-config', `${configPath(flags)} is missing or empty`)
    const declared = [...((await file?.declarations(flags.home)) ?? []), ...(extra ? [extra] : [])]
    // A daemon that runs only to forward needs no port of its own.
    if (extra?.kind === 'forward' && !isAutoTlsOn(settings)) settings.listen ??= []
    const onApplied = (): void => {
      hadFile = file !== undefined
      onSettings(settings)
    }
    return { options: daemonOptions(flags.home, settings, declared), onApplied }
  }
}
