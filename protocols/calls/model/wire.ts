/**
 * What a call asks of the wire that carries it. A wire moves bytes and reports what happened, through the `on…` methods
 * of `OutboundCall` and `InboundCall`. It decides nothing about retries, queues, limits or `mayHaveRun`.
 *
 * A wire copies each request and each of many messages as it writes them, and reads none after a cancel, so their
 * arrays may be used again. A single reply is the exception: it is written from where it is, which keeps bulk fast.
 */
import type { ErrorCode, PeerlineError } from '../../../core/errors.ts'

/** How much has been moved of the messages that are on their way, in each direction. */
export interface Progress {
  sentBytes: number
  receivedBytes: number
}

/** What a wire does for the side of a call that receives, and for a message that takes long. */
export interface MessageSource {
  /** The application has read one of many messages. */
  onTaken(messageBytes: number): void
  /** The application waits for the next of many messages. */
  onAwaited(): void
  progress(): Progress
}

/** What a wire does for the side of a call that sends many messages. */
export interface MessageSink {
  /** Gives a promise only if the next message has to wait. It never rejects, and resolves when the call ends too. */
  send(message: Uint8Array): Promise<void> | undefined
  /** There are no more messages. It gives a promise as {@link send} does. */
  end(): Promise<void> | undefined
  /** Ends the call with the protocol's own error. */
  sendFailure(failure: Uint8Array): Promise<void> | undefined
}

/** One attempt of an outbound call, on one wire. A wire that carries only single messages has just `cancel`. */
export interface Exchange extends Partial<MessageSource> {
  /** The call has ended early. The wire stops, and tells the peer. */
  cancel(error: PeerlineError): void
}

/** Why an inbound call gets no reply, as far as its caller may know. */
export interface Refusal {
  code: ErrorCode
  hasRun: boolean
  /** The field that failed its schema, or an interceptor's words. */
  reason: string | undefined
  retryAfterMs: number
}

/** The way back from an inbound call to its caller. A wire that carries only single messages has no optional member. */
export interface Replier extends Partial<MessageSink>, Partial<MessageSource> {
  /** Sends the only reply. It gives a promise as {@link MessageSink.send} does. */
  reply(message: Uint8Array): Promise<void> | undefined
  sendFailure: MessageSink['sendFailure']
  /** Ends the call without a reply. */
  refuse(refusal: Refusal): void
  /** The handler of an upload has started, so its messages may come. */
  acceptUpload?(call: { readonly isAwaiting: boolean }): void
  /** Tells a caller that has sent its whole upload to go on waiting, since the handler has yet to read it. */
  reassure?(): void
  /** Gives a promise only if some of the many replies are not yet written. */
  untilWritten?(): Promise<void> | undefined
}
