"""An HTTP service to put behind a daemon. It answers each request in capitals, with the caller's peer id.

    python3 http-service.py 8000
    peerline serve /shout/1.0.0 --http http://127.0.0.1:8000/ --public
"""

import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Shout(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        request = self.rfile.read(int(self.headers["Content-Length"]))
        # The daemon sets this header from the connection's handshake, so a peer cannot forge it.
        reply = request.upper() + b", " + self.headers["Peerline-Peer-Id"].encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)


class Server(ThreadingHTTPServer):
    request_queue_size = 64  # As many as the daemon sends at once.


server = Server(("127.0.0.1", int(sys.argv[1])), Shout)
print(f"http://127.0.0.1:{server.server_port}/", flush=True)
server.serve_forever()
