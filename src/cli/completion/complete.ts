import type { Argument, Command, Option } from 'commander'
import { findCommand, findOption } from '../arguments.ts'

/** What fits at the cursor: the candidates, or the names of files or folders, which the shell finds. */
export interface Completion {
  kind: 'words' | 'files' | 'folders'
  candidates: { word: string; help: string }[]
}

/** Completes the last of `words`, which are the arguments up to the cursor, from the tree of commands. `names` are the members'. */
export function complete(program: Command, words: string[], names: string[] = []): Completion {
  const current = words.at(-1) ?? ''
  const { command, leading, rest, wantsHelp } = findCommand(program, words.slice(0, -1))
  const help = command.createHelp()
  const offer = (all: [string, string?][]): Completion => ({
    kind: 'words',
    candidates: all.filter(([word]) => word.startsWith(current)).map(([word, help = '']) => ({ word, help })),
  })
  const valuesOf = (taker: Option | Argument | undefined, placeholder = '', prefix = ''): Completion => {
    const choices = taker?.argChoices ?? (/^(target|peer|member|id\|range)\b/.test(placeholder) ? names : [])
    if (prefix === '' && /^(dir|folder)$/.test(placeholder)) return { kind: 'folders', candidates: [] }
    if (prefix === '' && /^(files?|path|command)\b/.test(placeholder)) return { kind: 'files', candidates: [] }
    return offer(choices.map((choice) => [prefix + choice]))
  }

  const isGroup = command.commands.length > 0
  const leadingFlag = isGroup ? leading.at(-1)?.join(' ') : undefined
  if (leadingFlag === '--home') return valuesOf(undefined, 'dir')
  if (leadingFlag === '--config' || leadingFlag === '-c') return valuesOf(undefined, 'file')

  const { operandCount, pending, hasEnded } = readWords(command, rest)
  if (pending?.required || (pending && !current.startsWith('-'))) return valuesOf(pending, placeholderOf(pending))
  if (!hasEnded && /^--[\w-]+=/.test(current)) {
    const option = findOption(command, current)
    return valuesOf(option, option && placeholderOf(option), current.replace(/=.*/s, '='))
  }
  if (!hasEnded && current.startsWith('-')) {
    const flags = help.visibleOptions(command).map((each): [string, string] => [each.long ?? '', each.description])
    return offer(isGroup ? [...flags, ['--home', 'the home folder']] : flags)
  }
  if (wantsHelp && !isGroup) return offer([])
  if (isGroup)
    return offer(rest.length > 0 ? [] : help.visibleCommands(command).map((c) => [c.name(), c.description()]))
  const last = command.registeredArguments.at(-1)
  const argument = command.registeredArguments[operandCount] ?? (last?.variadic ? last : undefined)
  return valuesOf(argument, argument?.name())
}

/** `pending` is a flag that still waits for its value, and `hasEnded` tells whether `--` has ended the flags. */
function readWords(command: Command, words: string[]): { operandCount: number; pending?: Option; hasEnded: boolean } {
  let operandCount = 0
  let pending: Option | undefined
  let hasEnded = false
  for (const word of words) {
    const isFlag: boolean = !hasEnded && !pending?.required && /^-./.test(word)
    if (!isFlag && !pending) operandCount++
    hasEnded ||= isFlag && word === '--'
    const option = isFlag && !word.includes('=') ? findOption(command, word) : undefined
    pending = option?.required || option?.optional ? option : undefined
  }
  return { operandCount, pending, hasEnded }
}

const placeholderOf = ({ flags }: Option): string => /[<[](.*)[>\]]$/.exec(flags)?.[1] ?? ''
