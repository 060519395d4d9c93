import { captureContext } from './async-context.ts'
import { END } from './message-iterator.ts'

type AnyIterator = Pick<Iterator<unknown> | AsyncIterator<unknown>, 'next' | 'return'>

/** The members by which the kinds of source are told apart. */
type AnySource = Partial<
  Iterable<unknown> & AsyncIterable<unknown> & AnyIterator & Pick<ReadableStream<unknown>, 'getReader' | 'cancel'>
>

interface NodeStream {
  on(name: 'error', listener: (error: unknown) => void): unknown
  destroy(): unknown
}

/** The iterators and web streams that a call has closed. They report an ordinary end from then on. */
const closedEarly = new WeakSet<AnySource>()

/**
 * Owns the messages that a user gives a call: an upload's requests, or a handler's replies. They may be an iterable, or
 * a stream of Node's or of the web's. A stream's own iterator is not enough, since it hears errors only once it is
 * read, and cannot be ended while it waits.
 */
export class SourceReader {
  /** Told of a Node stream's error as it happens, read or not. */
  onError: ((error: unknown) => void) | undefined
  readonly #source: AnySource
  readonly #context = captureContext()
  #iterator: AnyIterator | undefined
  #closing: Promise<void> | undefined
  #endRead: ((end: typeof END) => void) | undefined

  constructor(source: unknown) {
    this.#source = source as AnySource
    if (isNodeStream(source)) source.on('error', (error) => this.onError?.(error))
  }

  /** A string or a byte array is iterable too, but is one message that was meant to be in a list. */
  get isList(): boolean {
    const source = this.#source
    if (typeof source !== 'object' || source === null || ArrayBuffer.isView(source)) return false
    return Symbol.asyncIterator in source || Symbol.iterator in source || 'getReader' in source
  }

  /** Whether its end is only that some call has closed it. */
  get isCutShort(): boolean {
    return closedEarly.has(this.#source)
  }

  /** Gives the next message, or {@link END}. A read ends once the source has closed, whatever its `next()` does. */
  read(): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#endRead = resolve
      this.#next().then(resolve, reject)
    })
  }

  async #next(): Promise<unknown> {
    this.#iterator ??= open(this.#source)
    const wasClosed = this.isCutShort
    const { done, value } = await this.#iterator.next()
    // An iterator of the user's own may go on after its `return()`.
    if (!done && wasClosed) closedEarly.delete(this.#source)
    if (!done) return value
    this.#closing ??= Promise.resolve()
    return END
  }

  /** Ends a source that is not at its end. The call has its outcome already, so a failure to clean up is dropped. */
  close(): Promise<void> {
    // The promise's step keeps a generator that has itself ended the call from being closed while it runs.
    this.#closing ??= this.#context.runInAsyncScope(() =>
      Promise.resolve()
        .then(() => this.#release())
        .catch(ignore)
        .then(() => this.#endRead?.(END)),
    )
    return this.#closing
  }

  #release(): unknown {
    const source = this.#source
    if (isNodeStream(source)) return destroy(source)
    if (source.return || source.getReader) closedEarly.add(source)
    if (this.#iterator !== undefined) return this.#iterator.return?.()
    return source.getReader ? source.cancel?.() : source.return?.()
  }
}

function open(source: AnySource): AnyIterator {
  const reader = source.getReader?.()
  if (reader !== undefined) {
    const end = (): Promise<IteratorResult<unknown>> => reader.cancel().then(() => ({ done: true, value: undefined }))
    return { next: () => reader.read() as Promise<IteratorResult<unknown>>, return: end }
  }
  const iterator = source[Symbol.asyncIterator]?.() ?? source[Symbol.iterator]?.()
  if (iterator === undefined) throw new TypeError('it is neither an iterable nor a stream')
  return iterator
}

function isNodeStream(source: unknown): source is NodeStream {
  const { on, destroy } = (source ?? {}) as Partial<NodeStream>
  return typeof on === 'function' && typeof destroy === 'function'
}

/** Node's own helper, which a loop over a stream uses too, leaves an HTTP request's socket open for the response. */
function destroy(stream: NodeStream): unknown {
  const helpers = globalThis.process?.getBuiltinModule?.('node:stream') as { destroy?(stream: NodeStream): void }
  return helpers?.destroy ? helpers.destroy(stream) : stream.destroy()
}

function ignore(): void {}
