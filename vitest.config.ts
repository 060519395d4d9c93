import { defineConfig } from 'vitest/config'

const setupFiles = ['core/polyfill.ts']

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'node',
          include: ['test/**/*.test.ts'],
          exclude: ['test/interop/**'],
          setupFiles,
          testTimeout: 60_000,
          hookTimeout: 60_000,
        },
      },
      {
        test: {
          name: 'interop',
          include: ['test/interop/**/*.test.ts'],
          setupFiles,
          testTimeout: 180_000,
          // Hooks compile the Go and Rust peers, which takes minutes on a cold cache.
          hookTimeout: 1_800_000,
          fileParallelism: false,
        },
      },
    ],
  },
})
