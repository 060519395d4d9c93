import type { CID } from 'multiformats/cid'
import { PeerlineError, tooLarge } from '../errors.ts'
import { notValid } from './base.ts'
import { assertBytes, assertText, quoted } from './bytes.ts'
import { createCid, isV0Text, parseCid } from './cid-parse.ts'
import { base16, base58 } from './common-bases.ts'
import { type MultibaseName, multibase } from './multibase.ts'
import { codeName, findMulticodec, type MulticodecName } from './multicodec.ts'
import { encodeFrame, IDENTITY_CODE } from './multihash-frame.ts'

/** A CID as text, as bytes, or as an object of the `multiformats` package. */
export type CidInput = string | Uint8Array | CID

const DEFAULT_MAX_INLINE_BYTES = 128

function codeOf(codec: string | number): number {
  const code = typeof codec === 'number' ? codec : (findMulticodec(codec)?.code ?? (/^0x/.test(codec) ? +codec : -1))
  if (Number.isSafeInteger(code) && code >= 0) return code
  throw new PeerlineError('invalid-argument', `${quoted(codec)} is neither the name nor the code of a multicodec`)
}

function create(codec: MulticodecName | number, multihash: Uint8Array): CID {
  assertBytes(multihash, 'a multihash')
  return createCid(1, codeOf(codec), multihash)
}

function convert(input: CidInput, version: 0 | 1): CID {
  const { code, multihash } = parseCid(input)
  return createCid(version, code, multihash.bytes)
}

const LONG_FORM = /^\w+ - cidv([01]) - (\S+) - (\S+)-(\d+)-([0-9a-f]*)$/i

/** Content identifiers. Results are `CID` objects of the `multiformats` package. */
export const cid = {
  /** Reads a CIDv0, or a CIDv1 in any multibase, or the bytes of either. */
  parse: parseCid,

  /** A CIDv1 for content in `codec` with this multihash. */
  create,

  /** Only a dag-pb CID with a whole sha2-256 digest has a version 0. */
  toV0: (input: CidInput): CID => convert(input, 0),

  toV1: (input: CidInput): CID => convert(input, 1),

  /** The text in another base. A CIDv0 exists only in base58btc, so any other base gives its CIDv1. */
  format(input: CidInput, encoding?: MultibaseName): string {
    const parsed = parseCid(input)
    if (parsed.version === 0 && (encoding ?? 'base58btc') === 'base58btc') return base58.encode(parsed.bytes)
    return multibase.encode(encoding ?? 'base32', parsed.toV1().bytes)
  },

  /** A CID that holds `content` itself. `maxBytes` defaults to 128, above which IPFS nodes refuse such a CID. */
  inline(codec: MulticodecName | number, content: Uint8Array, { maxBytes = DEFAULT_MAX_INLINE_BYTES } = {}): CID {
    assertBytes(content, 'inline content')
    if (content.length > maxBytes) throw tooLarge('the inline content', content.length, 'maxBytes', maxBytes)
    return create(codec, encodeFrame({ code: IDENTITY_CODE, digest: content }))
  },

  /** The content of an inline CID, or `undefined` for any other. */
  inlineContent(input: CidInput): Uint8Array | undefined {
    const { code, digest } = parseCid(input).multihash
    return code === IDENTITY_CODE ? digest : undefined
  },

  /** The spec's human-readable form: `base32 - cidv1 - raw - sha2-256-256-<hex digest>`. */
  toLongForm(input: CidInput): string {
    const { version, code, multihash } = parseCid(input)
    const written = typeof input === 'string' && !isV0Text(input) ? multibase.detect(input) : undefined
    const hash = `${codeName(multihash.code)}-${multihash.size * 8}-${base16.encode(multihash.digest)}`
    return [written ?? (version === 0 ? 'base58btc' : 'base32'), `cidv${version}`, codeName(code), hash].join(' - ')
  },

  /** Reads what `toLongForm` writes. */
  fromLongForm(text: string): CID {
    assertText(text, 'the long form of a CID')
    const [, version, codec = '', hash = '', bits, hex = ''] = LONG_FORM.exec(text) ?? []
    if (!version || Number(bits) !== hex.length * 4) {
      throw notValid(
        'long form of a CID',
        'expected "<base> - cidv<n> - <codec> - <hash>-<bits>-<hex of so many bits>"',
      )
    }
    const multihash = encodeFrame({ code: codeOf(hash), digest: base16.decode(hex) })
    return createCid(version === '0' ? 0 : 1, codeOf(codec), multihash)
  },
}
