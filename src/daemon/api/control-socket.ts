import { createHash } from 'node:crypto'
import { join, resolve } from 'node:path'
import { withShortPath } from '../../host/home/lock.ts'

const SOCKET_NAME = 'control.sock'

/** The most that the command and the control API send as one request. The peer's own limit is likely to be lower. */
export const MAX_REQUEST_BYTES = 256 * 1024 * 1024

/** Where the daemon of `home` takes commands: a Unix socket, or on Windows a named pipe. */
export function controlSocketPath(home: string): string {
  if (process.platform !== 'win32') return resolve(home, SOCKET_NAME)
  return `\\\\.\\pipe\\peerline-control-${createHash('sha256').update(resolve(home).toLowerCase()).digest('hex')}`
}

/** Runs `use` with a path to the control socket that is short enough to bind or connect to. */
export function withControlSocket<Result>(home: string, use: (path: string) => Promise<Result>): Promise<Result> {
  if (process.platform === 'win32') return use(controlSocketPath(home))
  return withShortPath(resolve(home), (folder) => use(join(folder, SOCKET_NAME)))
}
