/**
 * Reads a socket's first bytes after TLS has taken the socket over. Node's TLS reads the socket in native code, and
 * running it over a JavaScript stream would slow the connection for its whole life. Only Node's HTTP parser can step in
 * front of a native reader and leave again, so one is borrowed for that. It parses nothing, and shows what it was given.
 */
import type { Socket } from 'node:net'
import { IS_NODE } from '../../core/runtime.ts'
import { afterThisTurn } from '../../core/turns.ts'
import type { Preamble } from './preamble.ts'

interface Parser {
  [callback: number]: () => void
  initialize(type: number, resource: object): void
  consume(handle: object): void
  unconsume(): void
  getCurrentBuffer(): Uint8Array
  close(): void
}

interface ParserClass {
  new (): Parser
  prototype: Partial<Parser>
  RESPONSE: number
  kOnExecute: number
}

interface WithHandle {
  _handle: { receive(ciphertext: Uint8Array): void } | null
}

const PARSER_METHODS = ['initialize', 'consume', 'unconsume', 'getCurrentBuffer', 'close'] as const

function parserClass(): ParserClass | undefined {
  const module = IS_NODE ? globalThis.process?.getBuiltinModule?.('_http_common') : undefined
  const found = (module as { HTTPParser?: ParserClass } | undefined)?.HTTPParser
  return PARSER_METHODS.every((name) => found?.prototype[name]) ? found : undefined
}

/** Where this is false, a preamble must have come before TLS starts. */
export const canReadBeneathTls = (): boolean => parserClass() !== undefined

/** Keeps `preamble` from `secure`, which has just been put on `raw`. */
export function stripBeneathTls(raw: Socket, secure: Socket, preamble: Preamble): void {
  const HttpParser = parserClass() as ParserClass
  const { _handle: handle } = raw as unknown as WithHandle
  if (handle === null) return
  const parser = new HttpParser()
  parser.initialize(HttpParser.RESPONSE, {})
  parser[HttpParser.kOnExecute] = () => {
    const rest = preamble.strip(parser.getCurrentBuffer())
    if (preamble.isMissing) return
    parser.unconsume()
    if (rest.length > 0) (secure as unknown as WithHandle)._handle?.receive(rest)
  }
  parser.consume(handle)
  // Closing frees the parser, so it must not happen inside the parser's own call.
  void preamble.settled.then(() => afterThisTurn(() => parser.close()))
}
