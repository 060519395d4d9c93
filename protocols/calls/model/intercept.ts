import { PeerlineError } from '../../../core/errors.ts'

type Interceptor<Call> = (call: Call, next: () => Promise<unknown>) => unknown

/** The time in which one interceptor runs. Whatever its `next` has started ends when it does. */
export class Scope {
  isOver = false
  readonly #running = new Set<(cause: unknown) => void>()

  /** Calls `stop` if the scope ends before `work` has settled. */
  own<Value>(work: Promise<Value>, stop: (cause: unknown) => void): Promise<Value> {
    if (this.isOver) stop(undefined)
    this.#running.add(stop)
    return work.finally(() => this.#running.delete(stop))
  }

  /** `cause` is what the interceptor threw, if anything. */
  end(cause?: unknown): void {
    this.isOver = true
    for (const stop of this.#running) stop(cause)
    this.#running.clear()
  }
}

/** Runs `work` inside the interceptors, the first one outermost. `work` hands what it starts to the scope it is given. */
export function intercept<Call>(
  interceptors: readonly Interceptor<Call>[],
  call: Call,
  work: (scope: Scope) => unknown,
  outermost = new Scope(),
): Promise<unknown> {
  const run = async (index: number, outer: Scope): Promise<unknown> => {
    if (outer.isOver)
      throw new PeerlineError('aborted', 'next was called after its call had ended', { mayHaveRun: false })
    const interceptor = interceptors[index]
    if (interceptor === undefined) return work(outer)
    const scope = new Scope()
    const around = async (): Promise<unknown> => {
      try {
        return await interceptor(call, () => handled(run(index + 1, scope)))
      } catch (cause) {
        scope.end(cause)
        throw cause
      } finally {
        scope.end()
      }
    }
    return outer.own(around(), (cause) => scope.end(cause))
  }
  return run(0, outermost)
}

/** A peer can make a call fail. That must not end the process where an interceptor has not awaited `next`. */
function handled<Value>(promise: Promise<Value>): Promise<Value> {
  promise.catch(() => {})
  return promise
}

/** Why a call that was still running when its scope ended has stopped. */
export function endedByInterceptor(cause: unknown): PeerlineError {
  return new PeerlineError('aborted', 'an interceptor ended the call', { cause })
}
