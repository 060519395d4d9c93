/** Stands in for `@libp2p/peer-store`. `memoryPeerStore` gives the object every method before anything calls one. */
export const persistentPeerStore = (): object => ({ [Symbol.toStringTag]: '@libp2p/peer-store' })
