import { wholeNumber } from '../../../../core/checks.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import { defineProtocol } from '../../../../protocols/calls/definition/define.ts'
import { bytes } from '../../../../protocols/codecs/bytes.ts'
import type { Handler } from '../../model/schemas.ts'
import { execBackend } from './exec-backend.ts'
import { httpBackend } from './http-backend.ts'
import { Semaphore } from './semaphore.ts'
import { audienceOf, type CreateService } from './service.ts'

const HTTP_CONCURRENCY = 64
const EXEC_CONCURRENCY = 8

export async function prepareHandler(declared: Handler, home: string): Promise<CreateService> {
  const { protocol: id, http, exec, framing, timeoutMs, maxRequestBytes, maxResponseBytes } = declared
  const protocol = defineProtocol({ id, codec: bytes(), framing, timeoutMs, maxRequestBytes, maxResponseBytes })
  if ((http === undefined) === (exec === undefined)) {
    throw new PeerlineError('invalid-argument', `${id} needs either "http" with a URL, or "exec" with a program`)
  }
  const allow = audienceOf(declared)
  const semaphore = new Semaphore(
    wholeNumber('concurrency', declared.concurrency ?? (exec ? EXEC_CONCURRENCY : HTTP_CONCURRENCY)),
  )
  const backend = await (exec ? execBackend : httpBackend)(declared, protocol.maxResponseBytes, home)
  return ({ host }) => ({
    async start() {
      await host.handle(protocol, (body, context) => semaphore.run(context.signal, () => backend(body, context)), {
        allow,
      })
    },
    pause: () => host.unhandle(protocol),
  })
}
