/** The workloads on shaped links, in the form that workloads.js describes. Each sample has a new link and a new pair. */
import { BAD_LINKS, openLink } from './helpers.js'
import { median } from './statistics.js'

const MIB = 1 << 20
const FAST = { mbps: 200, roundTripMs: 100 }
const MEDIUM = { mbps: 20, roundTripMs: 100 }

const megabits = ({ bytes, seconds }) => (bytes * 8) / 1e6 / seconds

/** Starts a pair on the two ends of a link, and gives a function that sends the client a command. */
export async function startOnLink(stage, link, { client, server }) {
  const [near, far] = await Promise.all([
    stage.start(client, 'client', { ip: link.near.ip, server }, link.near.prefix),
    stage.start(server, 'server', { ip: link.far.ip }, link.far.prefix),
  ])
  const address = await link.reach(far.tcp)
  return (command, details) => near.send(command, address, details)
}

/** The link sets these figures and the processor does not, so one round is enough, and slow links run side by side. */
const onLink = (settings, measure, maxRounds = 1) => ({
  maxRounds,
  areTogether: settings.mbps <= 25,
  prepare:
    (stage, pair, { linkTimeShare }) =>
    async () => {
      const link = await openLink((cleanup) => stage.defer(cleanup), settings)
      const startPair = (ends) => startOnLink(stage, link, ends)
      const figures = await measure(await startPair(pair), linkTimeShare, startPair)
      await stage.saveProfiles()
      await stage.clear()
      return figures
    },
})

const transfer = (settings, way, bytes, maxRounds) =>
  onLink(settings, async (send) => ({ value: megabits(await send('transfer', { way, bytes })) }), maxRounds)

const sustain = (send, share, warmUpMs, durationMs) =>
  send('sustain', { warmUpMs: Math.ceil(warmUpMs * share), durationMs: Math.ceil(durationMs * share) })

const sustained = (settings, ...times) =>
  onLink(settings, async (send, share) => {
    const answer = await sustain(send, share, ...times)
    return { value: megabits(answer), smallMs: median(answer.latenciesMs) }
  })

const contested = (settings) =>
  onLink(settings, async (send, share, startPair) => {
    const senders = [send, await startPair({ client: 'tcp', server: 'tcp' })]
    // TCP is slow to give way to a latecomer, so both connect first and then start together.
    await Promise.all(senders.map((each) => each('transfer', { way: 'download', bytes: 1 })))
    const [ours, rival] = await Promise.all(senders.map((each) => sustain(each, share, 4000, 16_000)))
    return { value: ours.bytes / (ours.bytes + rival.bytes) }
  })

/** Gives the calls that failed and the connections that were lost, on all the bad links at once. */
const medley = {
  maxRounds: 1,
  prepare:
    (stage, pair, { linkTimeShare }) =>
    async () => {
      const runOn = async (settings) => {
        const send = await startOnLink(stage, await openLink((cleanup) => stage.defer(cleanup), settings), pair)
        const answer = await send('medley', { mbps: settings.mbps, durationMs: 45_000 * linkTimeShare })
        for (const failure of answer.failures) console.error(`${settings.label}: ${failure}`)
        return answer
      }
      const answers = await Promise.all(Object.values(BAD_LINKS).map(runOn))
      await stage.clear()
      return {
        value: answers.reduce((sum, { failures, lostConnections }) => sum + failures.length + lostConnections, 0),
      }
    },
}

const cleanLinks = (prefix, proxy) => ({
  [`${prefix}-stream`]: transfer({ ...FAST, proxy }, 'download', 64 * MIB),
  [`${prefix}-upload`]: transfer({ ...FAST, proxy }, 'upload', 64 * MIB),
  [`${prefix}-reply`]: transfer({ ...FAST, proxy }, 'reply', 8 * MIB, 3),
  [`${prefix}-300`]: sustained({ ...FAST, roundTripMs: 300, proxy }, 5000, 5000),
  [`${prefix}-small-20`]: sustained({ ...MEDIUM, proxy }, 2000, 5000),
  [`${prefix}-small-1`]: sustained({ mbps: 1, roundTripMs: 100, proxy }, 4000, 6000),
  [`${prefix}-share`]: contested({ ...MEDIUM, proxy }),
})

export const linkWorkloads = {
  ...cleanLinks('link', false),
  ...cleanLinks('proxy', true),
  'link-share-cubic': contested({ ...MEDIUM, congestion: 'cubic' }),
  ...Object.fromEntries(
    Object.entries(BAD_LINKS).map(([name, link]) => [
      name,
      sustained(link, 1000 + 12 * link.roundTripMs, Math.min(4000 + 60 * link.roundTripMs, 25_000)),
    ]),
  ),
  medley,
}
