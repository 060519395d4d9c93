import { expect, test } from 'vitest'
import { echo, LOOPBACK, startServer } from '../../support/hosts.ts'
import { openPage, serveModule, startChromium } from './support.ts'

const PAGE = `import { bytes, createHost, defineProtocol } from 'peerline'
  const echo = defineProtocol({ id: '${echo.id}', codec: bytes() })
  export async function start() {
    window.host = await createHost({ home: 'phone', membersOnly: true })
    await host.handle(echo, (request) => request, { allow: 'members' })
    return host.members.list().map(({ name }) => name)
  }
  export const call = (target) => host.request(target, echo, Uint8Array.of(7)).then(String, ({ code }) => code)`

test('a page joins with a ticket, keeps its members over a reload, and is refused once it is removed', async () => {
  const [url, browser] = await Promise.all([serveModule(PAGE), startChromium()])
  const home = await startServer({ listen: [`${LOOPBACK}/ws`], membersOnly: true })
  const page = await openPage(browser, url)
  const callHome = () => page.evaluate(() => call('home'))
  async function restart() {
    await page.reload()
    return page.evaluate(() => start())
  }
  expect(await restart()).toEqual([])
  const ticket = await home.members.invite({ name: 'phone' })
  await page.evaluate(async (given) => void (await host.members.join(given, { name: 'home' })), ticket)
  expect(await restart()).toEqual(['home'])
  expect(await callHome()).toBe('7')
  expect(await home.request('phone', echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1))

  await home.members.remove('phone')
  expect(await callHome()).toBe('refused')
  await page.evaluate(() => host.members.remove('home'))
  expect(await restart()).toEqual([])
})
