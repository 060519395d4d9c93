import { toPeerlineError } from '../../core/errors.ts'
import type { CreateServing, Serving, ServingInit } from './serving.ts'

const loadFailure = (cause: unknown) =>
  toPeerlineError(cause, 'listen-failed', 'cannot load the code that serves calls')

/** Loads the serving half at the first handler or inbound call. What is asked of it meanwhile is done in order. */
export function servingOnDemand(init: ServingInit, load: () => Promise<{ createServing: CreateServing }>): Serving {
  let serving: Serving | undefined
  let loading: Promise<{ createServing: CreateServing }> | undefined

  async function whenLoaded<Result>(task: (loaded: Serving) => Result | Promise<Result>): Promise<Result> {
    if (serving === undefined) {
      loading ??= load().catch((cause) => {
        loading = undefined
        throw loadFailure(cause)
      })
      const { createServing } = await loading
      serving ??= createServing(init)
    }
    return task(serving)
  }

  return {
    handle: (...args) => whenLoaded((loaded) => loaded.handle(...args)),
    serve: (...args) => whenLoaded((loaded) => loaded.serve(...args)),
    unhandle: async (protocol) => loading && whenLoaded((loaded) => loaded.unhandle(protocol)),
    acceptPipeline: (...args) => whenLoaded((loaded) => loaded.acceptPipeline(...args)),
    sendLocally(call) {
      whenLoaded((loaded) => call.isSettled || loaded.sendLocally(call)).catch((error) => call.onUnsendable(error))
    },
    beginClosing() {
      init.responder.isClosing = true
      serving?.beginClosing()
    },
    closePipelines: async () => serving?.closePipelines(),
  }
}
