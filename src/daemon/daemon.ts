import { defineProtocol } from '../../protocols/calls/protocol.ts'
import { bytes } from '../../protocols/codecs/bytes.ts'
import { createHost, type Host, type HostOptions } from '../host/create-host.ts'
import { ControlServer } from './control/server.ts'

const echo = defineProtocol({ id: '/peerline/echo/1.0.0', codec: bytes() })

/** A host that takes commands over the socket in its home folder. */
export class Daemon {
  readonly host: Host
  readonly #control = new ControlServer(this, 'owner')

  static async start(options: HostOptions & { home: string }): Promise<Daemon> {
    const daemon = new Daemon(await createHost(options))
    await daemon.host.handle(echo, (request) => request)
    await daemon.#control.listenInHome(options.home)
    return daemon
  }

  private constructor(host: Host) {
    this.host = host
  }

  async stop(): Promise<void> {
    await this.#control.stopListening()
    await this.host.close()
    await this.#control.close()
  }
}
