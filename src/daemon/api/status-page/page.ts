import {
  describeAudience,
  describeCertificates,
  formatAge,
  formatBytes,
  formatLatency,
  formatPause,
  formatSpan,
} from '../../model/figures.ts'
import type { ConnectionInfo, Move, Path, Peers, ProtocolStats, ServiceStatus, Status } from '../../model/schemas.ts'
import type { Sample } from '../../runtime/watch/history.ts'
import { REFRESH_SECONDS, SCRIPT, STYLE } from './assets.ts'
import { type Content, html, Markup } from './html.ts'
import { plot } from './plot.ts'

type Row = Content[]

const code = (text: string): Markup => html`<code>${text}</code>`
const formatCount = (count: number): string => count.toLocaleString('en', { maximumFractionDigits: 1 })

/** The rows of a group have no line between them. */
function table(title: string, headings: string[], groups: Row[][]): Content {
  if (groups.length === 0) return ''
  const row = (cells: Row): Markup => html`<tr>${cells.map((cell) => html`<td>${cell}</td>`)}</tr>`
  return html`<h2>${title}</h2><div class="scroll"><table>
<thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
${groups.map((rows) => html`<tbody>${rows.map(row)}</tbody>`)}</table></div>`
}

const ungrouped = (rows: Row[]): Row[][] => rows.map((row) => [row])

function totals({ peers, traffic, requests: { inbound, outbound } }: Status): Markup {
  const all = {
    Peers: formatCount(peers),
    Received: formatBytes(traffic.receivedBytes),
    Sent: formatBytes(traffic.sentBytes),
    'Calls in': formatCount(inbound.answered + inbound.failed),
    'Calls out': formatCount(outbound.answered + outbound.failed),
    'Calls failed': formatCount(inbound.failed + outbound.failed),
  }
  return html`<dl>${Object.entries(all).map(([label, value]) => html`<div><dt>${label}</dt><dd>${value}</dd></div>`)}</dl>`
}

function plots(samples: Sample[]): Markup {
  const calls = plot(
    'Calls',
    samples,
    [
      { name: 'calls', label: 'all', colour: 'blue' },
      { name: 'failures', label: 'failed', colour: 'red' },
    ],
    (rate) => `${formatCount(rate)}/s`,
  )
  const traffic = plot(
    'Traffic',
    samples,
    [
      { name: 'receivedBytes', label: 'received', colour: 'blue' },
      { name: 'sentBytes', label: 'sent', colour: 'amber' },
    ],
    (rate) => `${formatBytes(rate)}/s`,
  )
  return html`<div class="plots">${calls}${traffic}</div>`
}

function protocolRow({ protocol, direction, answered, failed, medianMs, p99Ms }: ProtocolStats): Row {
  const failures = failed > 0 ? html`<span class="red">${formatCount(failed)}</span>` : 0
  return [code(protocol), direction, formatCount(answered + failed), failures, ...[medianMs, p99Ms].map(formatLatency)]
}

/** A group for each peer, which is named in its first row only. */
function peerGroups(connections: ConnectionInfo[], { members }: Status): Row[][] {
  const names = new Map(members.map(({ id, name }) => [id, name]))
  const groups = new Map<string, Row[]>()
  for (const { peer, address, direction, transport, security, latencyMs, openedAt } of connections) {
    const rows = groups.get(peer) ?? []
    const details = [direction, `${transport}, ${security}`, formatLatency(latencyMs), formatAge(openedAt)]
    rows.push([rows.length === 0 ? code(names.get(peer) ?? peer) : '', code(shortened(address)), ...details])
    groups.set(peer, rows)
  }
  return [...groups.values()]
}

function pathRow({ peer, state, address, calls, waitedMs = 0 }: Path): Row {
  const way = state === 'waiting' ? html`<span class="amber">waiting for ${formatSpan(waitedMs)}</span>` : state
  return [code(peer), way, code(shortened(address)), calls]
}

function moveRow({ time, peer, from, to, waitedMs }: Move): Row {
  return [
    code(`…${peer.slice(-6)}`),
    code(shortened(from)),
    code(shortened(to)),
    formatPause(waitedMs),
    formatAge(time),
  ]
}

/** A relay's whole id would push the other columns out of sight. */
const shortened = (address: string): string => address.replace(/(?<=\/p2p\/)\w+(?=\w{6})/g, '…')

/** Commands and URLs are left out, since they may hold secrets and this page asks for no token. */
function serviceRow({ declaration, connections, error }: ServiceStatus): Row {
  const protocol = 'protocol' in declaration ? declaration.protocol : ''
  const state = error ? 'failed to start' : connections === undefined ? 'serving' : `${connections} open`
  return [code(protocol), declaration.kind, describeAudience(declaration), state]
}

function memberRow({ name, id, isConnected }: Status['members'][number]): Row {
  return [code(name), code(id), isConnected ? 'connected' : 'not connected']
}

function keptRows({ kept, bootstrap, relays }: Status): Row[] {
  const row = (peer: string, role: string, isUp: boolean): Row => [code(peer), role, isUp ? 'connected' : 'redialing']
  return [
    ...kept.map(({ peer, isConnected }) => row(peer, 'kept', isConnected)),
    ...bootstrap.map(({ peer, isConnected }) => row(peer, 'bootstrap', isConnected)),
    ...relays.map(({ peer, hasSlot }) => row(peer, 'relay', hasSlot)),
  ]
}

/** The read-only page of a daemon. The connections and paths may be those of only some of its peers. */
export function renderStatusPage(
  status: Status,
  { connections, paths, moves }: Omit<Peers, 'kept'>,
  samples: Sample[],
): string {
  const { id, version, state, startedAt, addresses, handlers, tunnels, protocols } = status
  const peers = peerGroups(connections, status)
  const shown = peers.length < status.peers ? ` (${peers.length} of ${status.peers})` : ''
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<noscript><meta http-equiv="refresh" content="${REFRESH_SECONDS}"></noscript><title>Peerline …${id.slice(-6)}</title>
<style>${new Markup(STYLE)}</style><script>${new Markup(SCRIPT)}</script></head><body><main>
<h1>Peerline <span class="state ${state}">${state}</span></h1>
<p>${code(id)}</p><p class="soft">Version ${version}, up for ${formatAge(startedAt)}</p>
${totals(status)}
${plots(samples)}
${table('Protocols', ['Protocol', 'Direction', 'Calls', 'Failed', 'Median', '99th percentile'], ungrouped(protocols.map(protocolRow)))}
<h2>Addresses</h2>
${addresses.length > 0 ? html`<ul>${addresses.map((address) => html`<li>${code(address)}</li>`)}</ul>` : html`<p>None: this node only dials.</p>`}
<h2>Certificates</h2>${describeCertificates(status).map((line) => html`<p>${line}</p>`)}
${table(`Peers${shown}`, ['Peer', 'Address', 'Direction', 'Transport', 'Latency', 'Age'], peers)}
${table('Paths', ['Peer', 'Path', 'Address', 'Calls and tunnels'], ungrouped(paths.map(pathRow)))}
${table('Latest moves', ['Peer', 'From', 'To', 'Pause', 'Age'], ungrouped(moves.map(moveRow)))}
${table('Handlers and tunnels', ['Protocol', 'Kind', 'Open to', 'State'], ungrouped([...handlers, ...tunnels].map(serviceRow)))}
${table('Members', ['Name', 'Peer', 'State'], ungrouped(status.members.map(memberRow)))}
${table('Kept peers', ['Peer', 'Role', 'State'], ungrouped(keptRows(status)))}
</main></body></html>
`.text
}
