/** test/public-api.txt lists all that is promised. `PEERLINE_API=add npm test` adds to it; nothing takes a line away. */
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Node, Project, ts } from 'ts-morph'
import { expect, test } from 'vitest'
import { createProgram } from '../src/cli/program.ts'
import { routes } from '../src/daemon/api/routes.ts'
import { AUTOTLS, autoTlsKeyOf, keyOf, SETTINGS, TOP_LEVEL, variableOf } from '../src/daemon/config/settings.ts'
import { projectRoot } from './support/process.ts'

const REPORT = join(projectRoot, 'test/public-api.txt')
const ENTRIES = {
  peerline: 'index',
  'peerline[browser]': 'browser',
  'peerline/address': 'address',
  'peerline/encoding': 'encoding',
  'peerline/autotls': 'autotls',
  'peerline/swarm': 'swarm',
}

const project = new Project({
  compilerOptions: { strict: true, module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ESNext, types: [] },
})
const exported = Object.entries(ENTRIES).flatMap(([entry, file]) =>
  [...project.addSourceFileAtPath(join(projectRoot, `dist/src/${file}.d.ts`)).getExportedDeclarations()].map(
    ([name, declarations]) => ({ name: `${entry} ${name}`, declarations }),
  ),
)
const isOurs = (node) => !node.getSourceFile().isInNodeModules()

/** The names within an export: its members, the strings of a union, or the fields of a function's options. */
function partsOf(declaration) {
  if (Node.isSourceFile(declaration)) return [...declaration.getExportedDeclarations().keys()].map((name) => `.${name}`)
  const type = declaration.getType()
  const namesIn = (owner) =>
    owner
      .getNonNullableType()
      .getProperties()
      .filter((symbol) => symbol.getDeclarations().some(isOurs) && !/^(#|__)/.test(symbol.getName()))
      .map((symbol) => symbol.getName())
  if (type.isUnion())
    return type
      .getUnionTypes()
      .filter((part) => part.isStringLiteral())
      .map((part) => ` '${part.getLiteralValue()}'`)
  const parameters = Node.isFunctionDeclaration(declaration) ? declaration.getParameters() : []
  const fields = parameters.flatMap((parameter, index) => [
    `(${index + 1})`,
    ...namesIn(parameter.getType()).map((name) => `(${index + 1}).${name}`),
  ])
  return [...namesIn(type).map((name) => `.${name}`), ...fields]
}

function commandLines(command, parent = 'command') {
  const path = `${parent} ${command.name()}`
  return [
    path,
    ...command.options.map(({ long }) => `${path} ${long}`),
    ...command.commands.flatMap((child) => commandLines(child, path)),
  ]
}

/** The generated table of multicodecs follows its registry, and would be most of the report. */
const isTable = (name) => /multicodecs|MulticodecName/.test(name)

test('nothing promised is gone, and nothing new is unlisted', () => {
  const present = new Set([
    ...exported.flatMap(({ name, declarations }) => [
      name,
      ...(isTable(name) ? [] : declarations.filter(isOurs).flatMap(partsOf)).map((part) => name + part),
    ]),
    ...commandLines(createProgram()),
    ...routes.map(({ method, path }) => `route ${method} ${path}`),
    ...Object.keys(TOP_LEVEL).map((name) => `setting ${keyOf(name)}`),
    ...Object.keys(AUTOTLS).map((name) => `setting autotls.${autoTlsKeyOf(name)}`),
    ...Object.keys(SETTINGS).map((name) => `variable ${variableOf(name)}`),
  ])
  const read = () => readFileSync(REPORT, 'utf8').split('\n').filter(Boolean)
  if (process.env.PEERLINE_API === 'add')
    writeFileSync(REPORT, `${[...new Set([...read(), ...present])].sort().join('\n')}\n`)
  const promised = new Set(read())
  expect({
    removed: [...promised].filter((line) => !present.has(line)),
    unlisted: [...present].filter((line) => !promised.has(line)),
  }).toEqual({ removed: [], unlisted: [] })
})

test('every export has a doc comment', () => {
  const isDocumented = (node) => {
    const holder = Node.isVariableDeclaration(node) ? node.getVariableStatement() : node
    return (
      !isOurs(node) || (Node.isSourceFile(node) ? node.getFullText().startsWith('/**') : holder.getJsDocs().length > 0)
    )
  }
  expect(exported.filter(({ declarations }) => !declarations.some(isDocumented)).map(({ name }) => name)).toEqual([])
})
