import type { Feature, FeatureContext } from './feature.ts'

/** Merged into `HostOptions`. */
export type AccessOptions = object

/** Merged into `Host`. */
export type AccessMembers = object

/** `createHost` calls this for every host. It gives `undefined` where the feature is off. */
export async function accessFeature(
  _options: AccessOptions,
  _context: FeatureContext,
): Promise<Feature<AccessMembers> | undefined> {
  return undefined
}
