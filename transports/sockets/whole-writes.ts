import type { MultiaddrConnection, Upgrader, UpgraderOptions } from '@libp2p/interface'

/**
 * An upgrader that makes each send on a dialed connection one write. `@libp2p/tcp` and `@libp2p/websockets` write every
 * buffer of a list apart, so each Noise record would leave as a length, a body and a tag.
 */
export function withWholeWrites(upgrader: Upgrader): Upgrader {
  const upgradeOutbound = (
    connection: MultiaddrConnection,
    options: UpgraderOptions,
  ): ReturnType<Upgrader['upgradeOutbound']> => {
    const send = connection.send.bind(connection)
    connection.send = (data) => send(data.subarray())
    return upgrader.upgradeOutbound(connection, options)
  }
  return Object.assign(Object.create(upgrader), { upgradeOutbound })
}
