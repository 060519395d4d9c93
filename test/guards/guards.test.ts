/**
 * Every guard against every way to get it wrong. A table maps a guard's name to a row, and a row has a cell for each
 * of `MISTAKES`. A cell is one of:
 *
 * - `[outcome, makeMistake]`, or a list of such samples. `makeMistake` sets the guard up wrongly, and gives a function
 *   that tells whether a stranger then gets in. If it throws `invalid-argument` or `invalid-config`, the outcome
 *   is `refused`. Process warnings are noticed, and it passes any other warning that the user was shown to its argument.
 * - A sentence that says why the mistake cannot be made with this guard.
 */
import { describe, expect, test, vi } from 'vitest'
import { DAEMON_GUARDS } from './daemon.ts'
import { LIBRARY_GUARDS } from './library.ts'

const GUARDS = { ...LIBRARY_GUARDS, ...DAEMON_GUARDS }
const MISTAKES = ['empty', 'wrong type', 'misspelt', 'throwing', 'rejecting', 'changed while running', 'reloaded']
const SAFE_OUTCOMES = ['closed', 'refused', 'open with a warning']

async function outcomeOf(makeMistake) {
  const warnings = []
  const onWarning = (message) => void warnings.push(message)
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(onWarning)
  try {
    const strangerGetsIn = await makeMistake(onWarning).catch((error) => {
      if (!['invalid-argument', 'invalid-config'].includes(error.code)) throw error
      return 'refused'
    })
    if (strangerGetsIn === 'refused') return 'refused'
    if (!(await strangerGetsIn())) return 'closed'
    return warnings.length > 0 ? 'open with a warning' : 'open without a word'
  } finally {
    spy.mockRestore()
  }
}

describe.each(Object.entries(GUARDS))('%s', (_guard, row) => {
  test('has a cell for every mistake', () => expect(Object.keys(row)).toEqual(MISTAKES))

  for (const [mistake, cell] of Object.entries(row).filter(([, each]) => typeof each !== 'string')) {
    const samples = Array.isArray(cell[0]) ? cell : [cell]
    test.each(samples)(`${mistake}, sample %$: %s`, async (outcome, makeMistake) => {
      expect(SAFE_OUTCOMES).toContain(outcome)
      expect(await outcomeOf(makeMistake)).toBe(outcome)
    })
  }
})
