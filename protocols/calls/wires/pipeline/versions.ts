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
}

const V1: Version = {
  id: '/peerline/pipeline/1.0.0',
  maxChannels: 256,
  hasUploads: false,
  hasMetadata: false,
  hasCallerIds: false,
  namesAgreedId: false,
  explainsRefusals: false,
}

const V2: Version = {
  id: '/peerline/pipeline/2.0.0',
  maxChannels: 8192,
  hasUploads: true,
  hasMetadata: true,
  hasCallerIds: true,
  namesAgreedId: true,
  explainsRefusals: true,
}

/** Best first. */
export const VERSIONS: readonly [Version, ...Version[]] = [V2, V1]
export const PIPELINE_IDS: readonly string[] = VERSIONS.map(({ id }) => id)

/** The version of a stream that was negotiated with one of {@link PIPELINE_IDS}. */
export function versionOf({ protocol }: { protocol: string }): Version {
  return VERSIONS.find(({ id }) => id === protocol) as Version
}
