"""A py-libp2p peer, driven as ../README.md describes."""

import json
import sys

import trio
from libp2p import new_host
from libp2p.crypto import ed25519, x25519
from libp2p.crypto.keys import KeyPair
from libp2p.crypto.serialization import deserialize_private_key
from libp2p.host.ping import PingService
from libp2p.identity.identify.identify import parse_identify_response
from libp2p.network.stream.exceptions import StreamEOF
from libp2p.peer.peerinfo import info_from_p2p_addr
from libp2p.perf import PerfService
from libp2p.request_response import BytesCodec, RequestResponse
from libp2p.security.noise import transport as noise
from libp2p.security.tls import transport as tls
from multiaddr import Multiaddr

LISTEN = [Multiaddr("/ip4/127.0.0.1/tcp/0"), Multiaddr("/ip4/127.0.0.1/tcp/0/ws")]


def make_host(options):
    if "key" in options:
        key = deserialize_private_key(bytes.fromhex(options["key"]))
        keys = KeyPair(key, key.get_public_key())
    else:
        keys = ed25519.create_new_key_pair()
    security = {}
    if "noise" in options.get("security", []):
        security[noise.PROTOCOL_ID] = noise.Transport(keys, noise_privkey=x25519.create_new_key_pair().private_key)
    if "tls" in options.get("security", []):
        security[tls.PROTOCOL_ID] = tls.TLSTransport(keys)
    return new_host(key_pair=keys, sec_opt=security or None, listen_addrs=LISTEN)


async def read_to_end(stream):
    chunks = []
    try:
        while chunk := await stream.read(1 << 16):
            chunks.append(chunk)
    except StreamEOF:
        pass
    return b"".join(chunks)


def serve(host, exchange):
    def answer_with(reply_to):
        async def handler(stream):
            await stream.write(reply_to(await read_to_end(stream)))
            await stream.close()

        return handler

    def bulk(request):
        count = int(request)
        return (bytes(range(251)) * (count // 251 + 1))[:count]

    async def echo(request, _context):
        return request

    host.set_stream_handler("/test/echo/1.0.0", answer_with(bytes))
    host.set_stream_handler("/test/bulk/1.0.0", answer_with(bulk))
    # Varint framing is py-libp2p's own request/response helper, both ways.
    exchange.set_handler("/test/echo-varint/1.0.0", echo, BytesCodec())


async def obey(host, exchange, perf, order):
    address = Multiaddr(order["address"])
    target = info_from_p2p_addr(address)
    await host.connect(target)
    match order["command"]:
        case "request" if "varint" in order["protocols"][0]:
            request = bytes.fromhex(order["data"])
            reply = await exchange.send_request(target.peer_id, order["protocols"], request, BytesCodec())
            return {"data": reply.hex()}
        case "request":
            stream = await host.new_stream(target.peer_id, order["protocols"])
            await stream.write(bytes.fromhex(order["data"]))
            await stream.close_write()
            return {"data": (await read_to_end(stream)).hex()}
        case "ping":
            await PingService(host).ping(target.peer_id)
            return {}
        case "identify":
            stream = await host.new_stream(target.peer_id, ["/ipfs/id/1.0.0"])
            identity = parse_identify_response(await read_to_end(stream))
            return {"agent": identity.agent_version, "protocols": list(identity.protocols)}
        case "perf":
            reports = perf.measure_performance(address, order["uploadBytes"], order["downloadBytes"])
            final = [report async for report in reports][-1]
            return {"receivedBytes": final["download_bytes"]}
    raise ValueError(f"no command {order['command']}")


async def main():
    host = make_host(json.loads(sys.argv[1]))
    exchange, perf = RequestResponse(host), PerfService(host)
    serve(host, exchange)
    async with host.run(listen_addrs=LISTEN):
        await perf.start()
        addresses = [str(address) for address in host.get_addrs()]
        print(json.dumps({"id": str(host.get_id()), "addresses": addresses}), flush=True)
        async for line in trio.wrap_file(sys.stdin):
            try:
                with trio.fail_after(60):
                    answer = await obey(host, exchange, perf, json.loads(line))
            except Exception as error:  # Whatever went wrong is the test's to judge.
                answer = {"error": f"{error!r}, from {error.__cause__!r}"}
            print(json.dumps(answer), flush=True)


trio.run(main)
