import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { isDeepStrictEqual } from 'node:util'
import { beforeAll, expect } from 'vitest'
import { PeerlineError } from '../../../src/address.ts'
import { hex } from '../../support/format-samples.ts'
import { buildGo } from '../support/toolchain.ts'

let binary = ''
beforeAll(async () => {
  binary = await buildGo(fileURLToPath(new URL('oracle', import.meta.url)), 'formats-oracle')
})

function toJson(key, value) {
  if (this[key] instanceof Uint8Array) return hex(this[key])
  return typeof value === 'bigint' ? String(value) : value
}

/** Go's answer to each question, or `null` where it refuses. */
export function askGo(operation, questions) {
  const input = JSON.stringify(questions, toJson)
  return JSON.parse(execFileSync(binary, [operation], { input, maxBuffer: 256 << 20, timeout: 120_000 }).toString())
}

function answerOrRefusal(answer, question) {
  try {
    return JSON.parse(JSON.stringify(answer(question), toJson))
  } catch (error) {
    if (error instanceof PeerlineError) return { refused: error }
    throw new Error(`${JSON.stringify(question, toJson)} threw a bare error`, { cause: error })
  }
}

/**
 * Puts the same questions to Go and to `answer`, which must agree on each, refusals included. `deliberate` picks out
 * a difference that the docs list; those must stay under one in ten. Gives the counts of agreed outcomes.
 */
export function compareWithGo(operation, questions, answer, { deliberate = () => false, fromGo = (go) => go } = {}) {
  const counts = { accepted: 0, refused: 0, deliberate: 0 }
  const differences = []
  for (const [index, raw] of askGo(operation, questions).entries()) {
    const question = questions[index]
    const go = raw && fromGo(raw)
    const ours = answerOrRefusal(answer, question)
    if (go === null && ours.refused) counts.refused++
    else if (isDeepStrictEqual(go, ours)) counts.accepted++
    else if (deliberate({ question, go, refusal: ours.refused })) counts.deliberate++
    else differences.push({ question: JSON.stringify(question, toJson), go, ours: ours.refused?.message ?? ours })
  }
  expect(differences.slice(0, 5), `${differences.length} of ${questions.length} differ`).toEqual([])
  expect(counts.deliberate).toBeLessThan(questions.length / 10)
  expect(counts.accepted).toBeGreaterThan(questions.length / 50)
  return counts
}

/** For mutated input, which proves little unless much of it is refused. */
export function compareMutations(operation, questions, answer, options) {
  expect(compareWithGo(operation, questions, answer, options).refused).toBeGreaterThan(questions.length / 10)
}

/**
 * In base32 and base64 Go skips line breaks, and overlooks stray bits, a dangling character, what follows the padding,
 * and a dotless i. Valid text is compared without this excuse.
 */
export function isLooseSpelling({ question, refusal }) {
  const message = refusal?.message ?? ''
  if (!/not valid (unpadded |I2P )?base(32|64)|bad \/onion/.test(message)) return false
  return /[\n=ı]/.test(question.text) || !/not in its alphabet|bad \/onion/.test(message)
}

/** Codes above 2^53 - 1 do not fit a number. */
export const isHugeCode = (refusal) => /varint at byte \d+ is too large/.test(refusal?.message ?? '')
