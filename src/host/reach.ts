import type { Feature, FeatureContext } from './feature.ts'

/** Merged into `HostOptions`. */
export type ReachOptions = object

/** Merged into `Host`. */
export type ReachMembers = object

/** `createHost` calls this for every host. It gives `undefined` where the feature is off. */
export async function reachFeature(
  _options: ReachOptions,
  _context: FeatureContext,
): Promise<Feature<ReachMembers> | undefined> {
  return undefined
}
