/** Turns one kind of message into bytes and back. Either method throws to refuse its input. */
export interface Coder<Value> {
  encode(value: Value): Uint8Array
  /** `bytes` is one whole message, already within the size limit. It comes from a peer, so trust nothing in it. */
  decode(bytes: Uint8Array): Value | Promise<Value>
}

/** How a protocol's messages look on the wire. Write one of these for a format of your own. */
export interface Codec<Request, Response, Failure = never> {
  request: Coder<Request>
  response: Coder<Response>
  /** For the protocol's own errors, which only the pipeline can carry. */
  error?: Coder<Failure>
}
