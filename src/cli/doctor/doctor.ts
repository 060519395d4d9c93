import { joinPeerId } from '../../../core/address/multiaddr.ts'
import { wholeNumber } from '../../../core/checks.ts'
import { parseTarget } from '../../../transports/dial/target.ts'
import { HttpProxy } from '../../../transports/proxy/http-proxy.ts'
import { loadSettings, type SettingFlags, variableWarnings } from '../../daemon/config/load.ts'
import { dialingOptions } from '../../daemon/config/options.ts'
import { DIALING } from '../../daemon/config/settings.ts'
import { knownAddresses } from '../calls/temporary-node.ts'
import { targetOfName, wayTo } from '../calls/with-caller.ts'
import { useTicket } from '../members/home-members.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { paint, print, printJson } from '../shared/output.ts'
import { judgeAddresses } from './autotls-steps.ts'
import { checkOwnNode } from './own-steps.ts'
import { type CheckPlan, checkAddresses } from './peer-steps.ts'
import { Report } from './report.ts'

const STEP_TIMEOUT_MS = 5000

type DoctorFlags = CommonFlags & SettingFlags & { timeout?: number }

/** It succeeds if a target can be reached at any of its addresses, or if no step fails for this node. */
export async function doctor(target: string | undefined, flags: DoctorFlags): Promise<void> {
  const report = new Report(flags.json === true)
  const failed = () => report.findings.filter(({ outcome }) => outcome === 'failed').map(({ step }) => step)
  if (target === undefined) await checkOwnNode(report, flags, () => planChecks(flags))
  const ok = target === undefined ? failed().length === 0 : await checkPeer(report, target, flags)
  if (!ok) process.exitCode = 1
  if (flags.json) return printJson({ ok, findings: report.findings })
  const verdict = failed().length === 0 ? 'All is well.' : 'The peer can be reached, though not in every way.'
  print(`\n${ok ? paint('green', verdict) : paint('red', `Failed at: ${[...new Set(failed())].join(', ')}.`)}`)
}

async function checkPeer(report: Report, given: string, flags: DoctorFlags): Promise<boolean> {
  const target = await targetOfName(flags.home, await useTicket(given, flags))
  const { peer, addresses, key } = parseTarget(target)
  const warnings = variableWarnings()
  if (warnings.length > 0) report.begin('Environment')
  for (const message of warnings) report.add('settings', 'note', message)
  const named = addresses.length > 0 ? addresses.map((each) => `${peer ? joinPeerId(each, `${peer}`) : each}`) : [key]
  const way = await wayTo(flags.home, named[0] ?? key)
  const known = Array.isArray(way.target) ? way.target : await knownAddresses(flags.home, target)
  const identity = await checkAddresses(report, known.length > 0 ? known : named, await planChecks(flags))
  if (identity) judgeAddresses(report, identity.addresses)
  return identity !== undefined
}

async function planChecks(flags: DoctorFlags): Promise<CheckPlan> {
  const { settings } = await loadSettings(flags, DIALING)
  const { proxy } = dialingOptions(settings)
  return {
    flags,
    proxy: proxy === undefined ? undefined : new HttpProxy(proxy),
    timeoutMs: wholeNumber('--timeout', flags.timeout ?? STEP_TIMEOUT_MS),
    trustedRoots: settings.trustRoot,
    isPrivateNetwork: settings.swarmKey !== undefined,
  }
}
