/** What the benchmark borrows from the tests: building and driving peers, and starting programs. */
import { register } from 'node:module'

register('./typescript-hook.js', import.meta.url)

export const { buildPeer, drive } = await import('../test/interop/support/peers.ts')
export const { BAD_LINKS, openLink } = await import('../test/interop/links/link.ts')
export const { cliPath, launch, projectRoot } = await import('../test/support/process.ts')
