import { multiaddr } from '@multiformats/multiaddr'
import { stackOf } from '../../../core/address/multiaddr.ts'
import { messageOf, type PeerlineError } from '../../../core/errors.ts'
import { resolveDnsaddr } from '../../../transports/dns/resolve.ts'
import { toEndpoint } from '../../../transports/sockets/endpoint.ts'
import type { SettingFlags } from '../../daemon/config/load.ts'
import { formatLatency } from '../../daemon/model/figures.ts'
import type { ConnectionInfo, Identity } from '../../daemon/model/schemas.ts'
import { describeConnection } from '../../daemon/runtime/operations.ts'
import { withTemporaryNode } from '../calls/temporary-node.ts'
import { throughDaemon, wayTo } from '../calls/with-caller.ts'
import { type Report, StepFailure } from './report.ts'
import { lookUp, type ProbeOptions, probeSocket } from './socket-steps.ts'

const MAX_ADDRESSES = 8

export interface CheckPlan extends ProbeOptions {
  flags: SettingFlags
}

/** Tries each address in turn, and gives what the peer said of itself on any that works. */
export async function checkAddresses(report: Report, given: string[], plan: CheckPlan): Promise<Identity | undefined> {
  const addresses: string[] = []
  for (const address of given) {
    if (address.includes('/dnsaddr/')) addresses.push(...(await expand(report, address, plan)))
    else addresses.push(address)
  }
  const dialable = addresses.filter((address) => unsupportedTransportOf(address) === undefined)
  for (const address of addresses.filter((each) => !dialable.includes(each))) {
    report.begin(address)
    const problem = `Peerline does not support ${unsupportedTransportOf(address)}`
    if (dialable.length > 0) report.add('transport', 'note', `${problem}, so this address is skipped`)
    else report.add('transport', 'failed', problem, 'Give a TCP, WebSocket or QUIC address of the peer.')
  }
  let identity: Identity | undefined
  for (const address of dialable.slice(0, MAX_ADDRESSES))
    identity = (await checkAddress(report, address, plan)) ?? identity
  const untried = dialable.length - MAX_ADDRESSES
  if (untried > 0) report.add('address', 'note', `${untried} more were not tried`)
  return identity
}

function unsupportedTransportOf(target: string): string | undefined {
  const stack = target.startsWith('/') ? stackOf(target) : []
  if (stack.includes('webtransport')) return 'WebTransport'
  return stack.some((name) => name.includes('webrtc')) ? 'WebRTC' : undefined
}

async function expand(report: Report, address: string, { timeoutMs }: CheckPlan): Promise<string[]> {
  let found: string[] = []
  report.begin(address)
  await report.check('DNS', async () => {
    found = (await lookUp(resolveDnsaddr(address, { timeoutMs }))).map(String)
    return `addresses in its TXT records: ${found.length}`
  })
  return found
}

async function checkAddress(report: Report, target: string, plan: CheckPlan): Promise<Identity | undefined> {
  report.begin(target)
  // A QUIC or relayed address, or a peer id, has no socket of its own to look at.
  const endpoint = target.startsWith('/') ? toEndpoint(multiaddr(target)) : undefined
  if (endpoint && !(await probeSocket(report, endpoint, plan))) return undefined
  const dial = { target, timeoutMs: plan.timeoutMs }
  const { key, daemon } = await wayTo(plan.flags.home, target)
  return withTemporaryNode(plan.flags, key, target, async (temporary, host) => {
    let identity: Identity | undefined
    let caller = temporary
    const connect = async (): Promise<string> => {
      const connecting = host.connect(target, dial).then(describeConnection)
      // The daemon's key is not lent, so a peer that allows only that key hangs up on this node.
      const refusal =
        daemon &&
        (await connecting
          .then(() => temporary.identify(dial))
          .then(
            () => undefined,
            (error) => error,
          ))
      if (daemon && refusal && refusal.code !== 'wrong-peer') {
        const reached = await daemon.post<ConnectionInfo>('/v1/connect', dial).catch(() => undefined)
        caller = reached ? throughDaemon(daemon) : temporary
        if (reached) return `${reached.security} proves that it is ${reached.peer}, to the daemon but not to a stranger`
      }
      const { security, peer } = await connecting.catch((error) => Promise.reject(securityFailure(error, plan)))
      return `${security} proves that it is ${peer}`
    }
    const identify = async (): Promise<string> => {
      identity = await caller.identify(dial).catch((error) => {
        throw new StepFailure(messageOf(error), `A peer that hangs up here may not allow ${host.id}, which dialed it.`)
      })
      return `${identity.agent ?? 'an unnamed program'}, with ${identity.protocols.length} protocols`
    }
    const isConnected = await report.check(endpoint ? 'security' : 'connect', connect)
    if (!isConnected || !(await report.check('identify', identify))) return undefined
    if (identity?.protocols.includes('/ipfs/ping/1.0.0')) {
      await report.check('ping', async () => formatLatency((await caller.ping(dial)).latencyMs))
    }
    return identity
  })
}

function securityFailure({ code, message, data }: PeerlineError, { isPrivateNetwork }: CheckPlan): StepFailure {
  const reason = message.replace(/^cannot reach \S+: (\/\S+: )?/, '')
  if (code === 'wrong-peer') {
    const { actual } = data as { actual: string }
    return new StepFailure(reason, `If its key was changed on purpose, end the address in /p2p/${actual}.`)
  }
  if (reason.includes('no address is known'))
    return new StepFailure(reason, 'Give an address, or --bootstrap with --dht.')
  if (isPrivateNetwork) return new StepFailure(reason, 'The peer must have the same swarm key.')
  return new StepFailure(reason, 'The peer must speak Noise or TLS, and yamux, and allow this node.')
}
