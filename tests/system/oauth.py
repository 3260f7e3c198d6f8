"""An OAuth token endpoint on loopback, whose tokens a broker can verify."""

from __future__ import annotations

import base64
import json
import threading
import time
import urllib.parse
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from harness import Json

AUDIENCE = "kafka"
ISSUER = "headwayd-tests"
CLIENT_SECRET = "the client's secret: 100%+"
# A client renews a token when a fifth of its life is left. If it signs in again with under a second left, it must do
# so twice in one second, which a broker refuses.
TOKEN_LIFE_SECS = 20


def encoded(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class Issuer:
    def __init__(self) -> None:
        self.key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        self.tokens_granted = 0

    def public_keys(self) -> Json:
        numbers = self.key.public_key().public_numbers()
        modulus = encoded(numbers.n.to_bytes(256))
        return {"keys": [{"kty": "RSA", "kid": "1", "n": modulus, "e": encoded(numbers.e.to_bytes(3))}]}

    def token(self, user: str, life_secs: int = TOKEN_LIFE_SECS) -> str:
        now = int(time.time())
        claims = {"sub": user, "aud": AUDIENCE, "iss": ISSUER, "iat": now, "exp": now + life_secs}
        body = ".".join(encoded(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "1"}, claims))
        return f"{body}.{encoded(self.key.sign(body.encode(), padding.PKCS1v15(), hashes.SHA256()))}"

    def serve(self) -> str:
        """Starts the endpoint, and returns its URL. A client's id is its user."""
        issuer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                form = urllib.parse.parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
                credentials = base64.b64decode(self.headers["Authorization"].split()[1]).decode()
                user, secret = map(urllib.parse.unquote_plus, credentials.split(":"))
                if secret != CLIENT_SECRET or form != {"grant_type": ["client_credentials"], "scope": [AUDIENCE]}:
                    self.send_error(401)
                    return
                issuer.tokens_granted += 1
                self.send_response(200)
                self.end_headers()
                reply = {"access_token": issuer.token(user), "token_type": "Bearer", "expires_in": TOKEN_LIFE_SECS}
                self.wfile.write(json.dumps(reply).encode())

            def log_message(self, *_: object) -> None:
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}/token"
