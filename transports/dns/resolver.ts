import { FUNCTION, objectWith } from '../../core/option-kinds.ts'

interface Question {
  signal?: AbortSignal
}

/** Answers DNS questions. A name without such records may give an empty list or throw. */
export interface Resolver {
  resolve4(name: string, options: Question): Promise<string[]>
  resolve6(name: string, options: Question): Promise<string[]>
  /** One string for each record, its pieces joined. */
  resolveTxt(name: string, options: Question): Promise<string[]>
}

/** A {@link Resolver}, or one that gives each TXT record as a list of pieces, as Node's `dns.promises.Resolver` does. */
export interface ResolverLike extends Omit<Resolver, 'resolveTxt'> {
  resolveTxt(name: string, options: Question): Promise<(string | string[])[]>
}

export const RESOLVER = objectWith({ resolve4: FUNCTION, resolve6: FUNCTION, resolveTxt: FUNCTION }, 'a resolver')

/** Wraps `given` so that each TXT record is one string. */
export function toResolver(given: ResolverLike): Resolver {
  return {
    resolve4: async (name, options) => given.resolve4(name, options),
    resolve6: async (name, options) => given.resolve6(name, options),
    resolveTxt: async (name, options) => (await given.resolveTxt(name, options)).map((text) => [text].flat().join('')),
  }
}
