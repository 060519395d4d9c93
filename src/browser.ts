export * from './common.ts'
export { createHost } from './host/create-browser-host.ts'
export type { BaseHost as Host } from './host/host.ts'
export type { BaseHostOptions as HostOptions } from './host/options.ts'
