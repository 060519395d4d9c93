import { join } from 'node:path'
import { expect, test } from 'vitest'
import { projectRoot, run } from '../../support/process.ts'

test('the codecs infer their types from schemas', async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --allowImportingTsExtensions --types node'.split(' ')
  const file = join(import.meta.dirname, 'inferred-types.ts')
  const tsc = join(projectRoot, 'node_modules/.bin/tsc')
  expect(await run(tsc, [...flags, '--module', 'nodenext', file])).toMatchObject({ code: 0, stdout: '' })
})
