/** Peer-ID authentication from both sides, and the broker's DNS. */
import assert from 'node:assert/strict'
import { validateHeaderValue } from 'node:http'
import dnsPacket from 'dns-packet'
import { authenticatedRequest } from '../../../autotls/auth/client.ts'
import { PeerIdAuthServer } from '../../../autotls/auth/server.ts'
import { encodeKey, formatHeader, parseHeader, sign } from '../../../autotls/auth/wire.ts'
import { respond } from '../../../autotls/broker/dns-message.ts'
import { Zone } from '../../../autotls/broker/zone.ts'
import { forgePeerLabel } from '../../../src/address.ts'
import { mutateBytes, mutateText } from '../mutate.ts'
import { keys, peer } from '../samples.ts'

const [clientKey, otherKey] = keys
const hostname = 'registration.forge.test'
const serverKey = keys[0]
const server = new PeerIdAuthServer(serverKey)

/** Changes a header's text, or the bytes inside one of its values. The result is still a legal HTTP header. */
function mutateHeader(random, header) {
  const params = parseHeader(header)
  const name = random.pick(Object.keys(params))
  const inner = () => mutateBytes(random, Buffer.from(params[name], 'base64url')).toString('base64url')
  const changed = random.pick([
    () => mutateText(random, header, ['bearer', 'sig', 'opaque', 'Basic']),
    () => formatHeader({ ...params, [name]: inner() }),
    () => formatHeader({ ...params, [name]: random.pick([undefined, '', encodeKey(otherKey.publicKey)]) }),
  ])()
  return changed.replace(/[^\t -~\x80-\xff]/g, '?')
}

const authServer = {
  name: 'auth-server',
  quickCases: 300,
  reaches: [/let in by signature/, /let in by bearer/, /400/, /401/],
  async run(random) {
    const hello = { 'challenge-server': 'A'.repeat(43), 'public-key': encodeKey(clientKey.publicKey) }
    const first = await server.authenticate(random.chance(0.5) ? formatHeader(hello) : undefined, hostname)
    const { opaque, 'challenge-client': challenge } = parseHeader(first.headers['www-authenticate'])
    const sig = await sign(clientKey, { signer: 'client', challenge, verifierKey: serverKey.publicKey, hostname })
    let params = random.pick([hello, { ...hello, opaque, sig }, { ...hello, opaque, sig }])
    if (params.sig && random.chance(0.4)) {
      const { headers } = await server.authenticate(formatHeader(params), hostname)
      params = { bearer: parseHeader(headers['authentication-info']).bearer }
    }
    const outcome = await server.authenticate(mutateHeader(random, formatHeader(params)), hostname)
    for (const [name, value] of Object.entries(outcome.headers)) validateHeaderValue(name, value)
    if (!outcome.peer) return `refused: ${outcome.status}`
    assert(peer.equals(outcome.peer) && params !== hello, `${outcome.peer} was let in without its signature`)
    return `let in by ${params.bearer ? 'bearer' : 'signature'}`
  },
}

const authClient = {
  name: 'auth-client',
  quickCases: 200,
  reaches: [/answered 200/, /answered 401/, /without a libp2p-PeerID challenge/, /signature of/],
  async run(random) {
    const isServerInitiated = random.chance(0.3)
    const mutation = { at: random.pick([0, 0, 1]), isLasting: random.chance(0.5) }
    let leg = 0
    const http = async (_url, { headers }) => {
      for (const [name, value] of Object.entries(headers)) validateHeaderValue(name, value)
      const isFirst = leg === 0 && isServerInitiated
      const answer = await server.authenticate(isFirst ? undefined : headers.authorization, hostname)
      const isChanged = leg++ === mutation.at || mutation.isLasting
      const given = Object.entries(answer.headers).map(([name, old]) => [
        name,
        isChanged ? mutateHeader(random, old) : old,
      ])
      const cookie = mutateText(random, 'lb=1; Path=/').replace(/[^ -~]/g, '?')
      return { status: answer.status ?? 200, headers: { ...Object.fromEntries(given), 'set-cookie': [cookie] } }
    }
    const { status } = await authenticatedRequest(http, clientKey, `https://${hostname}/`, {
      method: 'POST',
      body: '{}',
    })
    return `answered ${status}`
  },
}

const settings = { domain: 'forge.test', hostname, nameServers: ['ns.forge.test'], publicIps: ['127.0.0.1', '::1'] }
const zone = new Zone({ ...settings, caa: ['ca.test'] }, () => 'A'.repeat(43))
const ownZone = `${forgePeerLabel(`${peer}`)}.forge.test`
const QUESTIONS = [
  ...[`TXT _acme-challenge.${ownZone}`, `A 1-2-3-4.${ownZone}`, `AAAA 0--ffff-1-2.${ownZone}`, `ANY ${hostname}`],
  ...['SOA forge.test', 'NS forge.test', 'CAA FORGE.test', 'AXFR forge.test'],
].map((question) => question.split(' '))

const dns = {
  name: 'dns',
  quickCases: 3000,
  reaches: [/TXT/, /AAAA/, /CAA/, /NXDOMAIN/, /FORMERR/, /REFUSED/, /NOTIMP/, /silence/],
  run(random) {
    const [type, valid] = random.pick(QUESTIONS)
    const isNameChanged = random.chance(0.4)
    const options = [{ code: 'CLIENT_SUBNET', ip: '127.0.0.1', sourcePrefixLength: 24 }]
    const query = dnsPacket.encode({
      id: 7,
      questions: [{ type, name: isNameChanged ? mutateText(random, valid).slice(0, 2000) : valid }],
      additionals: random.chance(0.5) ? [{ type: 'OPT', name: '.', udpPayloadSize: 4096, options }] : [],
    })
    const message = isNameChanged ? query : mutateBytes(random, query)
    const channel = random.pick(['udp', 'udp', 'tcp', 'udp-over-rate'])
    const response = respond(message, zone, channel)
    if (!response) return 'refused: silence'
    const { id, rcode, answers, flag_qr } = dnsPacket.decode(response)
    assert.deepEqual([id, flag_qr], [message.readUInt16BE(0), true])
    assert(response.length <= { tcp: 65_535, udp: 1232, 'udp-over-rate': message.length }[channel], 'it amplifies')
    return rcode === 'NOERROR' ? answers.map((answer) => answer.type) : `refused: ${rcode}`
  },
}

export default [authServer, authClient, dns]
