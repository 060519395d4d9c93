import type { Feature, FeatureContext } from './feature.ts'

/** Merged into `HostOptions`. */
export type AutoTlsHostOptions = object

/** Merged into `Host`. */
export type AutoTlsHostMembers = object

/** `createHost` calls this for every host. It gives `undefined` where the feature is off. */
export async function autoTlsFeature(
  _options: AutoTlsHostOptions,
  _context: FeatureContext,
): Promise<Feature<AutoTlsHostMembers> | undefined> {
  return undefined
}
