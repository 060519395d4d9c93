import type { ComponentLogger } from '@libp2p/interface'
import { silentLogger } from '../../libp2p/silent-logger.ts'

/** Stands in for `@libp2p/logger`. A page's host is always given the silent logger. */
export const defaultLogger = (): ComponentLogger => silentLogger
