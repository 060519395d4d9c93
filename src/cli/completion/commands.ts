import { Argument, type Command } from 'commander'
import { homeOption } from '../shared/flags.ts'
import { print } from '../shared/output.ts'

const INSTALL = `
Examples, each a line for the shell's start-up file:
  source <(peerline completion bash)    # ~/.bashrc
  source <(peerline completion zsh)     # ~/.zshrc, after compinit
  peerline completion fish | source     # ~/.config/fish/config.fish`

/** The names in the home that the words so far choose. A home that cannot be read has none. */
async function memberNames(words: string[]): Promise<string[]> {
  const flag = words.findLastIndex((word) => /^--home(=|$)/.test(word))
  const given = flag < 0 ? undefined : words[flag]?.slice('--home='.length) || words[flag + 1]
  const { readMembers } = await import('../../host/home/members-file.ts')
  const stored = await readMembers(given ?? process.env.PEERLINE_HOME ?? homeOption().defaultValue).catch(() => {})
  return stored?.members.map(({ name }) => name) ?? []
}

/** `completion`, and the hidden command that its scripts call. */
export function addCompletionCommands(program: Command): void {
  program
    .command('completion')
    .description('print a script that completes commands and flags in a shell')
    .addArgument(new Argument('<shell>').choices(['bash', 'zsh', 'fish']))
    .addHelpText('after', INSTALL)
    .action(async (shell: 'bash' | 'zsh' | 'fish') => print((await import('./scripts.ts')).SCRIPTS[shell]))

  program
    .command('__complete', { hidden: true })
    .argument('[words...]')
    .action(async (words) => {
      const { kind, candidates } = (await import('./complete.ts')).complete(program, words, await memberNames(words))
      print([kind, ...candidates.map(({ word, help }) => `${word}\t${help}`)].join('\n'))
    })
}
