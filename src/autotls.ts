/** `peerline/autotls`: certificates for a libp2p node. */
export type { AutoTlsOptions } from '../autotls/options.ts'
export { type AutoTls, type AutoTlsEvents, autoTls } from '../autotls/service.ts'
export type { AutoTlsProgress, AutoTlsStatus } from '../autotls/status.ts'
