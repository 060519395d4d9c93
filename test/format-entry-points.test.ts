import { join } from 'node:path'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { projectRoot } from './support/process.ts'

test.each(['address', 'encoding'])('peerline/%s bundles for a browser, without libp2p', async (name) => {
  const entryPoints = [join(projectRoot, `src/${name}.ts`)]
  const { metafile } = await build({
    entryPoints,
    bundle: true,
    platform: 'browser',
    format: 'esm',
    write: false,
    metafile: true,
  })
  const inputs = Object.keys(metafile.inputs)
  expect(inputs).toContainEqual(expect.stringContaining(`core/${name}/`))
  expect(inputs.filter((path) => /node_modules\/@?libp2p/.test(path))).toEqual([])
})
