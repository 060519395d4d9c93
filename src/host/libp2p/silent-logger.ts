import type { ComponentLogger, Logger } from '@libp2p/interface'

const nothing = (): void => {}
const silent: Logger = Object.assign(() => {}, {
  error: nothing,
  trace: nothing,
  enabled: false,
  newScope: () => silent,
})

/** libp2p's default builds three loggers for each stream and each scope, even when none of them prints. */
export const silentLogger: ComponentLogger = { forComponent: () => silent }
