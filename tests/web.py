"""A web service on loopback that stands in for a schema registry or a token endpoint."""

import base64
import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer


@contextlib.contextmanager
def serving_json(answers, login=None):
    """Serves `answers` by path. The server has its `url`, its `requests`, and `outages`: how many to fail first."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append((self.path, self.rfile.read(int(self.headers.get("Content-Length", 0)))))
            status, answer = (200, answers[self.path]) if self.path in answers else (404, {"error_code": 40403})
            if login and self.headers.get("Authorization") != f"Basic {base64.b64encode(login.encode()).decode()}":
                status, answer = 401, {}
            if server.outages:
                server.outages, status, answer = server.outages - 1, 503, {}
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        do_POST = do_GET

        def log_message(self, *_):
            """Quiet."""

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.requests, server.outages = f"http://127.0.0.1:{server.server_port}", [], 0
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
