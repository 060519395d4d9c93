import { join } from 'node:path'
import { expect, test } from 'vitest'
import { projectRoot, run } from '../support/process.ts'

test('a short soak has every kind of call and mishap, and no fault', { timeout: 180_000 }, async () => {
  const args = ['--calls', '6000', '--peers', '8', '--rounds', '3']
  const { code, stdout, stderr } = await run(process.execPath, [join(projectRoot, 'test/soak/run.js'), ...args])
  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' })
  const totals = JSON.parse(stdout.trim().split('\n').at(-1))
  expect(totals).toMatchObject({ calls: 6000, kills: 6 })
  for (const name of ['pipelined', 'plain', 'streamed', 'large', 'cuts', 'renewals', 'aborted', 'connection-closed']) {
    expect(totals[name], name).toBeGreaterThan(0)
  }
})
