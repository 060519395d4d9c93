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

test('importing peerline loads none of the Swarm protocols', async () => {
  const options = { absWorkingDir: projectRoot, entryPoints: ['src/index.ts'], platform: 'node', packages: 'external' }
  const { inputs } = (await build({ ...options, bundle: true, format: 'esm', write: false, metafile: true })).metafile
  const loaded = new Set(['src/index.ts'])
  for (const file of loaded) {
    for (const { path, kind, external } of inputs[file].imports)
      if (kind === 'import-statement' && !external) loaded.add(path)
  }
  expect(Object.keys(inputs)).toContain('protocols/services/swarm/light-node.ts')
  expect([...loaded].filter((path) => path.includes('/swarm/'))).toEqual(['src/host/features/swarm/contract.ts'])
})
