import { access, constants } from 'node:fs/promises'
import { validateHeaderValue } from 'node:http'
import { delimiter, resolve } from 'node:path'
import { invalidArgument, wholeNumber } from '../../../core/checks.ts'
import { quoted } from '../../../core/encoding/bytes.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { defineProtocol } from '../../../protocols/calls/definition/define.ts'
import { bytes } from '../../../protocols/codecs/bytes.ts'
import { isTicket } from '../../../protocols/services/joining/ticket.ts'
import { isName } from '../../../transports/dial/roster.ts'
import { parseTarget } from '../../../transports/dial/target.ts'
import { audienceOf, nameOf } from '../model/declarations.ts'
import { readLocalAddress } from '../model/local-address.ts'
import type { Declaration, Expose, Forward, Handler } from '../model/schemas.ts'

/** An overlay address is a target only once the host has met its peer. */
const OVERLAY = /^(0x)?[0-9a-f]{64}$/i

/** Checks a declaration as far as it can without starting it. */
export async function checkDeclaration(declared: Declaration, home: string): Promise<void> {
  if (declared.kind === 'keep') nameOf(declared)
  else if (declared.kind === 'serve') await checkHandler(declared, home)
  else checkTunnel(declared)
}

export const protocolOf = ({ protocol: id, framing, timeoutMs, maxRequestBytes, maxResponseBytes }: Handler) =>
  defineProtocol({ id, codec: bytes(), framing, timeoutMs, maxRequestBytes, maxResponseBytes })

async function checkHandler(declared: Handler, home: string): Promise<void> {
  const { http, exec, concurrency = 1, cwd = '.', contentType = '' } = declared
  const { id } = protocolOf(declared)
  if ((http === undefined) === (exec === undefined)) {
    throw new PeerlineError('invalid-argument', `${id} needs either "http" with a URL, or "exec" with a program`)
  }
  audienceOf(declared)
  wholeNumber('concurrency', concurrency)
  if (http === undefined) return checkProgram(exec?.[0] ?? '', resolve(home, cwd))
  if (!URL.canParse(http) || !/^https?:$/.test(new URL(http).protocol)) {
    throw new PeerlineError('invalid-argument', '"http" must be a URL such as http://127.0.0.1:8000/')
  }
  try {
    validateHeaderValue('content-type', contentType)
  } catch {
    throw invalidArgument('the content type', 'valid in a header', contentType)
  }
}

/** Finds a missing program when the handler is declared, and not when the first peer calls. */
async function checkProgram(program: string, cwd: string): Promise<void> {
  if (process.platform === 'win32') return
  const folders = program.includes('/') ? [''] : (process.env.PATH ?? '/usr/bin:/bin').split(delimiter)
  try {
    if (program === '') throw new Error('no program')
    await Promise.any(folders.map((folder) => access(resolve(cwd, folder, program), constants.X_OK)))
  } catch (cause) {
    const hint = program.includes(' ') ? '. No shell is used: give the program and each argument apart' : ''
    const where = program.includes('/') ? `from ${cwd}` : "on the daemon's PATH"
    throw new PeerlineError('invalid-argument', `no program ${quoted(program)} can be run ${where}${hint}`, { cause })
  }
}

function checkTunnel(declared: Expose | Forward): void {
  const { id } = protocolOf({ protocol: declared.protocol })
  wholeNumber('max-connections', declared.maxConnections ?? 1)
  const address = readLocalAddress(declared.kind === 'expose' ? declared.to : declared.listen)
  if (declared.kind === 'expose') {
    if (/\/tcp\/0$/.test(`${address}`)) throw new PeerlineError('invalid-address', `${id} cannot lead to port 0`)
    audienceOf(declared)
  } else if (isTicket(`${declared.target}`)) {
    throw new PeerlineError('invalid-argument', 'a ticket is not stored: run "peerline join", and give the name here')
  } else if (!isName(`${declared.target}`) && !OVERLAY.test(`${declared.target}`.trim())) parseTarget(declared.target)
}
