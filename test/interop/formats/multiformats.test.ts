import fc from 'fast-check'
import { expect, test } from 'vitest'
import { bases, cid, multibase, multicodecs, multihash } from '../../../src/encoding.ts'
import { bytesOf, mutatedBytes, mutatedText, payload, sample } from '../../support/format-samples.ts'
import { compareMutations, compareWithGo, isHugeCode, isLooseSpelling } from './oracle.ts'

const NOT_IN_GO = ['base8', 'base10', 'base32z', 'base45', 'proquint']
const sharedName = fc.constantFrom(...multibase.names.filter((name) => ![...NOT_IN_GO, 'identity'].includes(name)))
const isNotInGo = ({ question, go }) => go === null && NOT_IN_GO.includes(multibase.detect(question.text))

test('multibase writes the same text', () => {
  const questions = sample(fc.record({ name: sharedName, bytes: payload }), 5000)
  questions.push({ name: 'identity', bytes: Uint8Array.of(0xc3, 0xa9) })
  const counts = compareWithGo('multibase-encode', questions, ({ name, bytes }) => ({
    text: multibase.encode(name, bytes),
  }))
  expect(counts.refused).toBe(0)
})

test('multibase reads valid, re-cased and mutated text alike', () => {
  const valid = fc.tuple(sharedName, payload).map(([name, bytes]) => multibase.encode(name, bytes))
  const whole = sample(valid, 3000).filter((text) => text.length > 2)
  compareWithGo(
    'multibase-decode',
    whole.map((text) => ({ text })),
    ({ text }) => multibase.decode(text),
  )
  const recased = valid.map((text) => text.slice(0, 4) + text.slice(4, 9).toUpperCase() + text.slice(9).toLowerCase())
  const questions = sample(fc.oneof(valid, recased, mutatedText(valid)), 20_000).map((text) => ({ text }))
  compareMutations('multibase-decode', questions, ({ text }) => multibase.decode(text), {
    deliberate: (outcome) =>
      isLooseSpelling(outcome) ||
      isNotInGo(outcome) ||
      // Go cannot read back its own base36 and base58 of no bytes, and fills up base2 that is short of a byte.
      (outcome.go === null && /^[kKzZ]$/.test(outcome.question.text)) ||
      (outcome.go?.encoding === 'base2' && !/^0([01]{8})*$/.test(outcome.question.text)),
  })
})

test('Ascii85 writes the same text', () => {
  const questions = sample(fc.record({ bytes: payload }), 2000)
  compareWithGo('ascii85', questions, ({ bytes }) => ({ text: bases.ascii85.encode(bytes) }))
})

test('every hash function that Go has gives the same multihash, whole and cut', () => {
  const codes = multihash.hashes
    .filter(({ name }) => !/^blake2s-(?!256)|^keccak-(224|384)/.test(name))
    .map(({ code }) => code)
  const inputs = sample(fc.record({ bytes: bytesOf(0, 3000), length: fc.integer({ min: 1, max: 70 }) }), 8)
  const questions = [0, ...codes].flatMap((code) =>
    inputs.flatMap((input) => [
      { ...input, code },
      { ...input, code, length: -1 },
    ]),
  )
  const sum = ({ code, bytes, length }) => ({
    bytes: multihash.sum(code, bytes, { length: length < 0 ? undefined : length }),
  })
  compareWithGo('multihash-sum', questions, sum, {
    // Go treats SHAKE as a function of fixed length.
    deliberate: ({ question, go }) => go === null && [0x18, 0x19].includes(question.code),
  })
})

const anyCode = fc.oneof(fc.constantFrom(...Object.values(multicodecs).map(({ code }) => code)), fc.maxSafeNat())
const sha256Multihash = bytesOf(32).map((digest) => multihash.encode('sha2-256', digest))
const anyMultihash = fc.oneof(
  sha256Multihash,
  fc.tuple(anyCode, bytesOf(0, 140)).map((parts) => multihash.encode(...parts)),
)
const anyCid = fc.oneof(
  sha256Multihash.map(cid.parse),
  fc.tuple(anyCode, anyMultihash).map((parts) => cid.create(...parts)),
)
const withMutations = (valid) =>
  sample(fc.oneof(valid, mutatedBytes(valid), mutatedBytes(valid)), 10_000).map((bytes) => ({ bytes }))

test('multihashes are accepted and refused alike', () => {
  const decode = ({ bytes }) => {
    const { code, digest } = multihash.decode(bytes)
    return { code, digest, base58: multihash.toBase58(bytes) }
  }
  compareMutations('multihash-decode', withMutations(anyMultihash), decode, {
    deliberate: ({ refusal }) => isHugeCode(refusal),
  })
})

function describeCid(input) {
  const { version, code, multihash, bytes } = cid.parse(input)
  return { version, code, hash: multihash.code, bytes, text: cid.format(input), base36: cid.format(input, 'base36') }
}

test('the bytes of CIDs are accepted and refused alike', () => {
  compareMutations('cid-bytes', withMutations(anyCid.map(({ bytes }) => bytes)), ({ bytes }) => describeCid(bytes), {
    deliberate: ({ refusal }) => isHugeCode(refusal),
  })
})

test('the text of CIDs is accepted and refused alike', () => {
  const valid = fc
    .tuple(anyCid, fc.option(sharedName, { nil: undefined, freq: 2 }))
    .map((parts) => cid.format(...parts))
  compareWithGo(
    'cid-text',
    sample(valid, 3000).map((text) => ({ text })),
    ({ text }) => describeCid(text),
  )
  const questions = sample(mutatedText(valid), 10_000).map((text) => ({ text }))
  compareMutations('cid-text', questions, ({ text }) => describeCid(text), {
    deliberate: (outcome) =>
      isLooseSpelling(outcome) ||
      isHugeCode(outcome.refusal) ||
      isNotInGo(outcome) ||
      /not valid base2/.test(outcome.refusal?.message),
  })
})
