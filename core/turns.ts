/**
 * When batched writes go out. Browsers have neither `nextTick` nor `setImmediate`, and use a promise for both. Node's
 * come from its own modules, since fake timers in a user's tests replace the globals and would hold every write back.
 */

const builtin = globalThis.process?.getBuiltinModule
const resolved = Promise.resolve()
const inMicrotask = (task: () => void): void => void resolved.then(task)
const nextTick: (task: () => void) => void = builtin?.('node:process')?.nextTick ?? inMicrotask

/** Runs `task` once the promise chains now running have ended, so that all that they write shares a batch. */
export function afterThisTask(task: () => void): void {
  void resolved.then(() => nextTick(task))
}

/** Runs `task` once other connections have had their turn to be read. */
export const afterThisTurn: (task: () => void) => void = builtin?.('node:timers')?.setImmediate ?? inMicrotask
