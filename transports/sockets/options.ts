import { listOf, type OptionKinds, STRING } from '../../core/option-kinds.ts'
import { PROXY, type ProxyOptions } from '../proxy/http-proxy.ts'

/** The proxies that stand between a host's sockets and its peers. */
export interface SocketOptions {
  /** An HTTP proxy for WSS dials, and for requests to a CA or a broker. The environment is not read. Default: none. */
  proxy?: string | ProxyOptions
  /**
   * The reverse proxies in front of this host, as IPs, CIDR ranges or `'unix'`. Only these may state a peer's IP, with
   * the PROXY protocol or `X-Forwarded-For`. Default: none.
   */
  trustedProxies?: readonly string[]
}

export const SOCKET_OPTIONS: OptionKinds<SocketOptions> = {
  proxy: PROXY,
  trustedProxies: listOf(STRING, 'IPs and ranges'),
}

/** The process's limit on open files, and the bounds that follow from it. */
export interface FileLimit {
  /** What `ulimit -n` says. */
  openFiles: number
  /** Accepted sockets in the whole process, in their handshakes or after them. */
  maxSockets: number
  /** The most that `maxConnections` can be. */
  maxConnections: number
}
