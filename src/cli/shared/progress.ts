/** One line on standard error that shows long work. It appears only on a terminal, and is erased when the work ends. */
import { printable } from '../../../core/printable.ts'
import { formatBytes, formatSpan } from '../../daemon/model/figures.ts'
import { paint } from './output.ts'

const REDRAW_MS = 500
const DEFAULT_COLUMNS = 80

export const showsProgress = (): boolean => process.stderr.isTTY === true && process.env.TERM !== 'dumb'

/** Shows what is being waited for, and for how long. */
export function withProgress<Result>(doing: string, work: Promise<Result>): Promise<Result> {
  return withLine(doing, formatSpan, work)
}

/** Shows the bytes that `work` reports to `advance` and their rate, and with `totalBytes` the share and the time left. */
export function withByteProgress<Result>(
  doing: string,
  totalBytes: number | undefined,
  work: (advance: (bytes: number) => void) => Promise<Result>,
): Promise<Result> {
  let doneBytes = 0
  const advance = (bytes: number): void => {
    doneBytes += bytes
  }
  return withLine(doing, (elapsedMs) => describeBytes(doneBytes, totalBytes, elapsedMs), work(advance))
}

function describeBytes(doneBytes: number, totalBytes: number | undefined, elapsedMs: number): string {
  if (doneBytes === 0) return formatSpan(elapsedMs)
  const rate = `${formatBytes((doneBytes / elapsedMs) * 1000)}/s`
  if (!totalBytes || doneBytes >= totalBytes) return `${formatBytes(doneBytes)}, ${rate}`
  const share = `${Math.floor((doneBytes / totalBytes) * 100)}% of ${formatBytes(totalBytes)}`
  return `${share}, ${rate}, ${formatSpan((totalBytes / doneBytes - 1) * elapsedMs + 999)} left`
}

async function withLine<Result>(
  doing: string,
  describe: (elapsedMs: number) => string,
  work: Promise<Result>,
): Promise<Result> {
  if (!showsProgress()) return work
  const startedAt = performance.now()
  let isShown = false
  const show = (text: string): void => void process.stderr.write(`\r\x1b[K${text}`)
  const timer = setInterval(() => {
    const figures = describe(performance.now() - startedAt)
    // A line that wraps cannot be erased.
    const room = Math.max(0, (process.stderr.columns || DEFAULT_COLUMNS) - figures.length - 2)
    show(paint('dim', `${printable(doing).slice(0, room)} ${figures}`, process.stderr))
    isShown = true
  }, REDRAW_MS)
  try {
    return await work
  } finally {
    clearInterval(timer)
    if (isShown) show('')
  }
}
