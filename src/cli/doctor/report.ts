import { messageOf } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { inSettingNames } from '../../daemon/config/names.ts'
import { paint, print, type Style } from '../shared/output.ts'
import { withProgress } from '../shared/progress.ts'

/** What one step found. `advice` says what to do about it. */
export interface Finding {
  /** The address, or the part of this node, that was looked at. */
  subject: string
  step: string
  outcome: 'ok' | 'note' | 'failed'
  message: string
  advice?: string
}

/** A step's failure, in plain words. */
export class StepFailure extends Error {
  readonly advice: string

  constructor(message: string, advice: string) {
    super(message)
    this.advice = advice
  }
}

const STYLES: Record<Finding['outcome'], Style> = { ok: 'green', note: 'yellow', failed: 'red' }
const STEP_WIDTH = 13
const OUTCOME_WIDTH = 8
const INDENT = 2 + OUTCOME_WIDTH + STEP_WIDTH

/** Breaks text between words to fit beside the labels, on a terminal only. */
function wrap(text: string): string[] {
  const width = process.stdout.isTTY ? process.stdout.columns - INDENT : 0
  return width < 20 ? [text] : (text.match(new RegExp(`\\S(.{0,${width - 1}}(?= |$)|\\S*)`, 'g')) ?? [])
}

/** Gathers findings, and unless it is quiet prints each as it comes. */
export class Report {
  readonly findings: Finding[] = []
  readonly #isQuiet: boolean
  #subject = ''

  constructor(isQuiet: boolean) {
    this.#isQuiet = isQuiet
  }

  begin(subject: string): void {
    this.#subject = subject
    if (!this.#isQuiet) print(`${this.findings.length > 0 ? '\n' : ''}${paint('bold', printable(subject))}`)
  }

  add(step: string, outcome: Finding['outcome'], message: string, advice?: string): void {
    this.findings.push({ subject: this.#subject, step, outcome, message, advice })
    if (this.#isQuiet) return
    const lines = [message, ...(advice ? [advice] : [])].flatMap((text) => wrap(printable(text)))
    const label = `  ${paint(STYLES[outcome], outcome.padEnd(OUTCOME_WIDTH))}${step.padEnd(STEP_WIDTH)}`
    print(label + lines.join(`\n${' '.repeat(INDENT)}`))
  }

  /** Runs a step, which gives what it found or throws, and tells whether it passed. */
  async check(step: string, work: () => Promise<string>): Promise<boolean> {
    try {
      this.add(step, 'ok', await withProgress(`  ${step}…`, work()))
      return true
    } catch (error) {
      this.add(
        step,
        'failed',
        inSettingNames(messageOf(error)),
        error instanceof StepFailure ? error.advice : undefined,
      )
      return false
    }
  }
}
