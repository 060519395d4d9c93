/** Lets plain Node import TypeScript from here on. Import this first, and the rest with `await import()`. */
import { register } from 'node:module'

register('../../bench/typescript-hook.js', import.meta.url)
await import('../../core/polyfill.ts')
