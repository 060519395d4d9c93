import { createRequire } from 'node:module'

/**
 * Loads a module of this folder as `import()` would. A node is some 700 files, and Node reads them a sixth faster with
 * `require`, which does not go through the thread pool for each. No `import()` may be under way meanwhile.
 */
export async function loadQuickly<Module>(path: string, importInstead: () => Promise<Module>): Promise<Module> {
  return process.features.require_module ? createRequire(import.meta.url)(path) : importInstead()
}
