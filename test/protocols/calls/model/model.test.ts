/** The long form: PEERLINE_MODEL_RUNS=1000 PEERLINE_MODEL_SEED=7 npx vitest run test/protocols/calls/model */
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { expectedOutcomes } from './expected.ts'
import { programs } from './programs.ts'
import { runProgram } from './run.ts'

const numRuns = Number(process.env.PEERLINE_MODEL_RUNS ?? 12)
const seed = Number(process.env.PEERLINE_MODEL_SEED ?? 1)
/** After a cut, a plain call may also end in these ways. The peer's resets can arrive before the connection's end. */
const AFTER_A_CUT = ['connection-closed', 'no-response']

const tally = (outcomes) => {
  const counts = {}
  for (const outcome of outcomes) counts[outcome] = (counts[outcome] ?? 0) + 1
  return counts
}

async function holdsOnEveryWire(program) {
  const [pipelined, plain, local] = await Promise.all(
    ['pipelined', 'plain', 'local'].map((way) => runProgram(program, way)),
  )
  program.rounds.forEach((round, index) => {
    for (const [way, { wasCut, outcomes }] of Object.entries({
      pipelined: pipelined[index],
      plain: plain[index],
      local: local[index],
    })) {
      round.actions.forEach((action, position) => {
        const expected = expectedOutcomes(action, round)
        // A call that the pipeline does not serve is tried on a plain stream, which does not outlast a cut.
        const isPlain = (call) => way === 'plain' || expected[call] === 'unsupported-protocol'
        const actual = outcomes[position].map((outcome, call) =>
          isPlain(call) && wasCut && AFTER_A_CUT.includes(outcome) ? expected[call] : outcome,
        )
        expect(tally(actual), `${way}, round ${index}, ${action.kind}`).toEqual(tally(expected))
      })
    }
    if (round.cutAfter === null) expect(pipelined[index]).toEqual(plain[index])
  })
}

test('drawn programs end as the model says, and alike on every wire', { timeout: 20_000 * numRuns }, () =>
  fc.assert(fc.asyncProperty(programs, holdsOnEveryWire), {
    seed,
    numRuns,
    interruptAfterTimeLimit: 15_000 * numRuns,
    markInterruptAsFailure: true,
  }),
)
