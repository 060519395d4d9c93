/** What each version of the pipeline can carry. docs/pipeline.md specifies them. */
export interface Version {
  readonly id: string
  readonly maxChannels: number
  readonly hasUploads: boolean
  readonly hasMetadata: boolean
  /** A call has the same id on the wire as on its caller's host. */
  readonly hasCallerIds: boolean
  /** A call names the protocol id that it is made under. Without that, each of a protocol's ids needs a channel. */
  readonly namesAgreedId: boolean
  /** A refusal has words, and says whether the handler has started. */
  readonly explainsRefusals: boolean
  /** The most of a body that its first frame carries. */
  readonly firstPartBytes: number
  /** Credit covers whole messages and starts at 0. A sender says when it is blocked, and gives back what it spares. */
  readonly hasExactCredit: boolean
  /** A call says whether it expects many replies. */
  readonly namesShape: boolean
  /** A closing responder says which calls it has taken. */
  readonly hasClosingNotice: boolean
  /** The frames travel in a session, which can move to another stream. */
  readonly hasSessions: boolean
}

const V1: Version = {
  id: '/peerline/pipeline/1.0.0',
  maxChannels: 256,
  hasUploads: false,
  hasMetadata: false,
  hasCallerIds: false,
  namesAgreedId: false,
  explainsRefusals: false,
  firstPartBytes: 65_536,
  hasExactCredit: false,
  namesShape: false,
  hasClosingNotice: false,
  hasSessions: false,
}

const V2: Version = {
  ...V1,
  id: '/peerline/pipeline/2.0.0',
  maxChannels: 8192,
  hasUploads: true,
  hasMetadata: true,
  hasCallerIds: true,
  namesAgreedId: true,
  explainsRefusals: true,
}

const V3: Version = {
  ...V2,
  id: '/peerline/pipeline/3.0.0',
  firstPartBytes: 8192,
  hasExactCredit: true,
  namesShape: true,
  hasClosingNotice: true,
  hasSessions: true,
}

/** Best first. */
export const VERSIONS: readonly [Version, ...Version[]] = [V3, V2, V1]
export const PIPELINE_IDS: readonly string[] = VERSIONS.map(({ id }) => id)
