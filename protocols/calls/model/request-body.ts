import type { AnyProtocol } from '../definition/protocol.ts'
import { encodeRequest, type MaybePromise } from './coding.ts'

/**
 * The request of a protocol that has fallback ids. It is encoded at once, for the best id. It is encoded again for
 * another id only if the coder has looked at the id.
 */
export class RequestBodies {
  readonly #protocol: AnyProtocol
  readonly #request: unknown
  readonly #byId = new Map<string, MaybePromise<Uint8Array>>()
  #dependsOnId = false

  constructor(protocol: AnyProtocol, request: unknown) {
    this.#protocol = protocol
    this.#request = request
  }

  /** What an earlier encoding gave, if that holds for `id`. */
  encodedFor(id: string): MaybePromise<Uint8Array> | undefined {
    return this.#byId.get(this.#dependsOnId ? id : this.#protocol.id)
  }

  encodeFor(id: string): MaybePromise<Uint8Array> {
    const earlier = this.encodedFor(id)
    if (earlier !== undefined) return earlier
    const readId = (): string => {
      this.#dependsOnId = true
      return id
    }
    const body = encodeRequest(this.#protocol, this.#request, {
      get protocol() {
        return readId()
      },
    })
    this.#byId.set(id, body)
    return body
  }
}
