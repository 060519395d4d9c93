import type { PrivateKey } from '@libp2p/interface'
import type { Http, HttpRequest, HttpResponse } from '../http.ts'
import { failure } from '../steps.ts'
import { type AuthParams, decodeKey, encodeKey, formatHeader, newChallenge, parseHeader, sign, verify } from './wire.ts'

/** A second 401 means that another backend, or a restarted one, got the second leg. */
const MAX_HANDSHAKES = 3
const MAX_COOKIES = 16

type Send = (auth: AuthParams, payload?: HttpRequest) => Promise<HttpResponse>

/**
 * Sends a request under peer-ID authentication. Its headers and body go out only after the server has signed a fresh
 * challenge of ours. An answer that is no part of the handshake is returned, whatever its status.
 */
export async function authenticatedRequest(
  http: Http,
  key: PrivateKey,
  url: string,
  request: HttpRequest,
): Promise<HttpResponse> {
  // A load balancer keeps both legs on one backend with a cookie.
  const cookies = new Map<string, string>()
  const send: Send = async (auth, payload = { method: request.method, signal: request.signal }) => {
    const cookie = cookies.size > 0 && { cookie: [...cookies.values()].slice(-MAX_COOKIES).join('; ') }
    const headers = { ...payload.headers, ...cookie, authorization: formatHeader(auth) }
    const response = await http(url, { ...payload, headers })
    for (const line of response.headers['set-cookie'] ?? []) {
      const [pair, name] = /^([^=;]+)=[^;]*/.exec(line) ?? []
      if (pair && name) cookies.set(name, pair)
    }
    return response
  }
  for (let handshakes = 1; ; handshakes++) {
    const response = await handshake(send, key, new URL(url).host, request)
    if (response.status !== 401 || handshakes === MAX_HANDSHAKES) return response
  }
}

async function handshake(send: Send, key: PrivateKey, hostname: string, request: HttpRequest): Promise<HttpResponse> {
  const challenge = newChallenge()
  const hello = { 'challenge-server': challenge, 'public-key': encodeKey(key.publicKey) }
  const first = await send(hello)
  if (first.status >= 300 && first.status !== 401) return first

  const offer = parseHeader(first.headers['www-authenticate'])
  const serverKey = decodeKey(offer?.['public-key'])
  if (!offer?.['challenge-client'] || !serverKey) {
    throw failure(`${hostname} answered ${first.status} without a libp2p-PeerID challenge. Check the broker's URL`)
  }
  const verifyServer = async (signature?: string) => {
    if (await verify(serverKey, { signer: 'server', challenge, verifierKey: key.publicKey, hostname }, signature))
      return
    throw failure(
      `the signature of ${hostname} is wrong, so nothing was sent. A proxy may be changing the Host header on the way`,
    )
  }
  const proof = { signer: 'client', challenge: offer['challenge-client'], verifierKey: serverKey, hostname } as const
  if (offer.sig !== undefined) {
    await verifyServer(offer.sig)
    return send({ opaque: offer.opaque, sig: await sign(key, proof) }, request)
  }

  // The server began its own handshake, in which it signs last. Finish that without the payload, then use the bearer.
  const second = await send({ ...hello, opaque: offer.opaque, sig: await sign(key, proof) })
  const info = parseHeader(second.headers['authentication-info']?.toString())
  if (!info?.bearer && second.status >= 300) return second
  await verifyServer(info?.sig)
  return send({ bearer: info?.bearer }, request)
}
