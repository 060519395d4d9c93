import { stat } from 'node:fs/promises'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { messageOf } from '../../../core/errors.ts'
import { expandUnspecified } from '../../../transports/manet/interfaces.ts'
import { listen } from '../../../transports/manet/stream.ts'
import { inspectCertificate } from '../../../transports/sockets/certificate-pair.ts'
import { toEndpoint } from '../../../transports/sockets/endpoint.ts'
import { findDaemon } from '../../daemon/api/client.ts'
import { type IdleSetting, idleSettings } from '../../daemon/config/idle-settings.ts'
import { configPath, loadSettings, type SettingFlags, variableWarnings } from '../../daemon/config/load.ts'
import { type DaemonOptions, daemonOptions } from '../../daemon/config/options.ts'
import type { Status } from '../../daemon/model/schemas.ts'
import { keyPath, readKey } from '../../host/home/key-file.ts'
import { checkAutoTls, judgeAddresses, judgeCertificate } from './autotls-steps.ts'
import { type CheckPlan, checkAddresses } from './peer-steps.ts'
import { type Report, StepFailure } from './report.ts'

/** Checks the home's settings and key, then its running daemon or whether one could start, then AutoTLS. */
export async function checkOwnNode(report: Report, flags: SettingFlags, plan: () => Promise<CheckPlan>): Promise<void> {
  report.begin(flags.home)
  const options = await checkSettings(report, flags)
  await report.check('key', () => checkKey(flags.home))
  if (options === undefined) return
  checkCertificateFiles(report, options)
  const status = await (await findDaemon(flags.home))?.get<Status>('/v1/status')
  if (status) await checkDaemon(report, status, options, await plan())
  else await checkPorts(report, options)
  const { listen = [], announce = [], autoTls } = options
  const planned = [...listen.flatMap((address) => expandUnspecified(address)), ...announce].map(String)
  const node = status ?? { addresses: planned }
  const network = { isPrivateNetwork: options.preSharedKey !== undefined, listen: listen.map(String) }
  if (typeof autoTls === 'object') return checkAutoTls(report, autoTls, node, network)
  if (status?.certificate === undefined) return judgeAddresses(report, node.addresses)
  report.begin('AutoTLS')
  judgeCertificate(report, status.certificate)
}

async function checkSettings(report: Report, flags: SettingFlags): Promise<DaemonOptions | undefined> {
  let options: DaemonOptions | undefined
  let idle: IdleSetting[] = []
  await report.check('settings', async () => {
    const loaded = await loadSettings(flags)
    const { settings, file } = loaded
    idle = idleSettings(loaded)
    options = daemonOptions(flags.home, settings, (await file?.declarations(flags.home)) ?? [])
    return file ? configPath(flags) : 'there is no file, so the defaults apply'
  })
  for (const { name, message } of idle) report.add('settings', name === 'tlsCert' ? 'failed' : 'note', message)
  for (const message of variableWarnings()) report.add('settings', 'note', message)
  return options
}

function checkCertificateFiles(report: Report, { tls, tlsPaths }: DaemonOptions): void {
  if (tls === undefined) return
  try {
    const { names, expiresAt, problem } = inspectCertificate(tls, tlsPaths)
    if (problem) report.add('tls-cert', 'failed', problem, "Renew it, and check this machine's clock.")
    else report.add('tls-cert', 'ok', `it covers ${names.join(', ')} until ${expiresAt.toISOString()}`)
  } catch (error) {
    report.add('tls-cert', 'failed', messageOf(error))
  }
}

async function checkKey(home: string): Promise<string> {
  const key = await readKey(home)
  if (key === undefined) return 'there is none yet, and the daemon will make one'
  if (process.platform !== 'win32' && ((await stat(keyPath(home))).mode & 0o077) !== 0) {
    throw new StepFailure(`other users can read ${keyPath(home)}`, 'Give it the mode 600 with chmod.')
  }
  return `${key.type}, ${peerIdFromPrivateKey(key)}`
}

async function checkDaemon(report: Report, status: Status, options: DaemonOptions, plan: CheckPlan): Promise<void> {
  report.add('daemon', 'ok', `running as process ${status.pid}, with ${status.peers} connected`)
  for (const { name, error } of [...status.handlers, ...status.tunnels]) {
    if (error) report.add('service', 'failed', `${name}: ${error}`, 'Mend that and run "peerline reload", or close it.')
  }
  for (const { peer, lastError } of [...status.kept, ...status.bootstrap, ...status.relays]) {
    if (lastError) report.add('peer', 'note', lastError, `Try: peerline doctor ${peer}`)
  }
  if (options.allow?.length)
    report.add('addresses', 'note', 'not dialed, since the allow list would refuse a test node')
  else await checkAddresses(report, status.addresses, plan)
}

async function checkPorts(report: Report, { listen: addresses = [] }: DaemonOptions): Promise<void> {
  report.add('daemon', 'note', 'none is running', 'Start one with: peerline daemon')
  const ports = new Set(addresses.flatMap((address) => toEndpoint(multiaddr(address))?.base ?? []))
  for (const port of [...ports].filter((base) => base.includes('/tcp/'))) {
    await report.check('listen', async () => {
      try {
        await (await listen(port, (socket) => socket.destroy())).close()
        return `${port} is free`
      } catch (error) {
        const { message } = error as Error
        if (message.includes('EAFNOSUPPORT')) return `${port} will be skipped, as this machine has no IPv6`
        throw new StepFailure(message, 'Stop whatever holds the port, or choose another address with --listen.')
      }
    })
  }
}
