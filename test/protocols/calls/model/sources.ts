/** Sources of each kind that users pass or return. Each tells the world when it opens and when it is closed. */
import { EventEmitter, on } from 'node:events'
import { Readable } from 'node:stream'

const DONE = { done: true, value: undefined }

/**
 * `next` gives a promise of the next message, or of `undefined` at the end. It may reject, or wait for ever. `open` notes
 * that something needs closing, and gives the function that notes the close.
 */
export const SOURCES = {
  /** Nothing can interrupt a generator while it waits, so its wait ends with `released`. */
  async *generator(next, open, released) {
    const close = open()
    try {
      for (let value = await Promise.race([next(), released]); value; value = await Promise.race([next(), released]))
        yield value
    } finally {
      close()
    }
  },

  iterator(next, open) {
    const close = open()
    return {
      [Symbol.asyncIterator]() {
        return this
      },
      async next() {
        const value = await next().catch((error) => {
          close()
          throw error
        })
        if (value === undefined) close()
        return value === undefined ? DONE : { done: false, value }
      },
      async return() {
        close()
        return DONE
      },
    }
  },

  node(next, open) {
    function read() {
      next().then(
        (value) => this.push(value ?? null),
        (error) => this.destroy(error),
      )
    }
    return new Readable({ objectMode: true, highWaterMark: 0, read }).on('close', open())
  },

  web(next, open) {
    const close = open()
    async function pull(controller) {
      const value = await next().catch((error) => {
        close()
        throw error
      })
      if (value !== undefined) return controller.enqueue(value)
      close()
      controller.close()
    }
    return new ReadableStream({ pull, cancel: close }, { highWaterMark: 0 })
  },

  /** It can only go quiet. */
  events(next, open) {
    const [emitter, close] = [new EventEmitter(), open()]
    emitter.on('removeListener', (name) => name === 'news' && close())
    const pump = () => next().then((value) => emitter.emit('news', value) && pump())
    void pump()
    return on(emitter, 'news')
  },
}
