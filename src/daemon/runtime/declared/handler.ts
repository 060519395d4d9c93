import { protocolOf } from '../../config/check-declaration.ts'
import { audienceOf } from '../../model/declarations.ts'
import type { Handler } from '../../model/schemas.ts'
import { rosterOf } from '../members.ts'
import { execBackend } from './exec-backend.ts'
import { httpBackend } from './http-backend.ts'
import { Semaphore } from './semaphore.ts'
import type { Backend, Service, ServiceContext } from './service.ts'

const HTTP_CONCURRENCY = 64
const EXEC_CONCURRENCY = 8

export async function handlerService(declared: Handler, { host, home }: ServiceContext): Promise<Service> {
  const protocol = protocolOf(declared)
  const semaphore = new Semaphore(declared.concurrency ?? (declared.exec ? EXEC_CONCURRENCY : HTTP_CONCURRENCY))
  const backend = await (declared.exec ? execBackend : httpBackend)(declared, protocol.maxResponseBytes, home)
  const answer: Backend = (body, context) => semaphore.run(context.signal, () => backend(body, context))
  return {
    start: async () => void (await host.handle(protocol, answer, { allow: audienceOf(declared, rosterOf(host)) })),
    pause: () => host.unhandle(protocol),
  }
}
