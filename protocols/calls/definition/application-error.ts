import { PeerlineError } from '../../../core/errors.ts'

/** An error that was raised with a protocol's `error`. */
export type ApplicationError<Failure> = PeerlineError & { readonly code: 'application'; readonly data: Failure }

/** Which protocol each error belongs to, and whether it was raised on this host. */
const origins = new WeakMap<object, { id: string; isLocal: boolean }>()

export function applicationError<Failure>(id: string, data: Failure, isLocal: boolean): ApplicationError<Failure> {
  const error = new PeerlineError('application', `the handler of ${id} answered with an error`, {
    data,
    mayHaveRun: true,
  })
  origins.set(error, { id, isLocal })
  return error as ApplicationError<Failure>
}

export function isErrorOf(id: string, thrown: unknown): boolean {
  return origins.get(thrown as object)?.id === id
}

/** Whether this was thrown on purpose, for the peer to see. An error received from one peer is not passed to another. */
export function isMeantForPeer(id: string, thrown: unknown): thrown is ApplicationError<unknown> {
  return isErrorOf(id, thrown) && origins.get(thrown as object)?.isLocal === true
}
