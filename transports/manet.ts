/** Plain sockets and DNS by multiaddr, without libp2p: the part of go-multiaddr's `manet` that does I/O. */
export { expandUnspecified, interfaceAddresses } from './manet-interfaces.ts'
export { type DialOptions, dial, type Listener, listen, socketAddresses } from './manet-stream.ts'
export { listenUdp, type UdpSocket } from './manet-udp.ts'
export { type ResolveOptions, type Resolver, resolveDnsaddr, resolveMultiaddr, systemResolver } from './resolve.ts'
