import { lstat, rm } from 'node:fs/promises'
import { connect } from 'node:net'

/** Whether a process listens on the Unix socket at `path`. Only a plain refusal or absence counts as no. */
export function isListening(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(path, () => {
      probe.destroy()
      resolve(true)
    })
    probe.on('error', ({ code }: NodeJS.ErrnoException) => resolve(code !== 'ECONNREFUSED' && code !== 'ENOENT'))
  })
}

/** Removes the socket file that a killed process left at `path`. A live socket, or any other file, stays. */
export async function removeDeadSocket(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined)
  if (stats?.isSocket() && !(await isListening(path))) await rm(path, { force: true })
}
