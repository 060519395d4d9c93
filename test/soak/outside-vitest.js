/** Stands in for Vitest, of which the scripted CA and broker need only this. It is also the hook that puts it there. */
export const cleanups = []
export const onTestFinished = (cleanup) => void cleanups.push(cleanup)

export const resolve = (specifier, context, next) => next(specifier === 'vitest' ? import.meta.url : specifier, context)
