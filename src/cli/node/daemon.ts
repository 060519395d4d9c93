import { Daemon } from '../../daemon/daemon.ts'

const DEFAULT_LISTEN = ['/ip4/0.0.0.0', '/ip6/::'].flatMap((ip) => [`${ip}/tcp/4001`, `${ip}/tcp/4001/ws`])

export async function runDaemon(flags: {
  home: string
  listen?: string[]
  json?: boolean
  perf?: boolean
}): Promise<void> {
  const daemon = await Daemon.start({ home: flags.home, listen: flags.listen ?? DEFAULT_LISTEN, perf: flags.perf })
  const { id, addresses } = daemon.host
  const stopped = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve))
  console.log(flags.json ? JSON.stringify({ event: 'ready', id, addresses }) : addresses.join('\n'))
  await stopped
  await daemon.stop()
}
