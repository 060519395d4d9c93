import type { Feature, FeatureContext } from './feature.ts'

/** Merged into `HostOptions`. */
export type SignedAddressHostOptions = object

/** Merged into `Host`. */
export type SignedAddressHostMembers = object

/** `createHost` calls this for every host. It gives `undefined` where the feature is off. */
export async function signedAddressesFeature(
  _options: SignedAddressHostOptions,
  _context: FeatureContext,
): Promise<Feature<SignedAddressHostMembers> | undefined> {
  return undefined
}
