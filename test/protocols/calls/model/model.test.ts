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

function checkOutcomes({ rounds }, played, way) {
  rounds.forEach((round, index) => {
    const { outcomes } = played[index]
    const wasCut = played[index].wasCut || way === 'broken'
    round.actions.forEach((action, position) => {
      const expected = expectedOutcomes(action, round)
      // A call that the pipeline does not serve is tried on a plain stream, which does not outlast a cut.
      const isPlain = (call) => way === 'plain' || expected[call] === 'unsupported-protocol'
      const actual = outcomes[position].map((outcome, call) =>
        isPlain(call) && wasCut && AFTER_A_CUT.includes(outcome) ? expected[call] : outcome,
      )
      expect(tally(actual), `${way}, round ${index}, ${action.kind}`).toEqual(tally(expected))
    })
  })
}

async function holdsOnEveryWire(program) {
  const ways = ['pipelined', 'plain', 'local']
  const played = await Promise.all(ways.map((way) => runProgram(program, way)))
  for (const [index, way] of ways.entries()) checkOutcomes(program, played[index], way)
  program.rounds.forEach((round, index) => {
    if (round.cutAfter === null) expect(played[0][index]).toEqual(played[1][index])
  })
}

/** A slow reader's handler has a stall timeout that is shorter than a gap, and that holds during one. */
async function holdsOnBrokenLink(drawn) {
  const outlastsGap = ({ kind }) => kind !== 'slowReader'
  const rounds = drawn.rounds.map((round) => ({ ...round, cutAfter: null, actions: round.actions.filter(outlastsGap) }))
  const program = { ...drawn, rounds }
  checkOutcomes(program, await runProgram(program, 'pipelined', program.faults), 'broken')
}

test.for([
  ['alike on every wire', holdsOnEveryWire],
  ['the same on a link that is cut at any byte', holdsOnBrokenLink],
])('drawn programs end as the model says, and %s', { timeout: 20_000 * numRuns }, ([, holds]) =>
  fc.assert(fc.asyncProperty(programs, holds), {
    seed,
    numRuns,
    interruptAfterTimeLimit: 15_000 * numRuns,
    markInterruptAsFailure: true,
  }),
)
