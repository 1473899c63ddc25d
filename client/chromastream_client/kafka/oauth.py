"""The source of tokens for SASL's OAUTHBEARER: a file, or an endpoint for OAuth's client credentials."""

import time
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote_plus, unquote, urlencode, urlsplit

from kafka.net.sasl.oauth import AbstractTokenProvider

from chromastream_client.errors import InputError
from chromastream_client.kafka.web import ask_json

_SHARE_OF_LIFETIME = 0.5  # a broker ends a session when its token does, so none is used near its end


@dataclass
class TokenProvider(AbstractTokenProvider):
    url: str = field(repr=False)
    client: tuple[str, str] = field(repr=False)  # its id and secret
    scope: str | None
    given_extensions: dict[str, str]
    _token: str = field(default="", repr=False)
    _valid_until: float = 0

    def token(self) -> str:
        """A token. Raises OSError while the endpoint is away."""
        if self.url.startswith("file:"):  # read each time, as whoever issues it replaces it
            try:
                return Path(unquote(urlsplit(self.url).path)).read_text().strip()
            except (OSError, UnicodeDecodeError) as error:
                cause = error.strerror if isinstance(error, OSError) else "it is not text"
                raise InputError(f"the token file of --kafka-config cannot be read: {cause}") from None
        if time.monotonic() >= self._valid_until:
            self._renew()
        return self._token

    def extensions(self) -> dict[str, str]:
        return self.given_extensions

    def _renew(self) -> None:
        form = {"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {})
        try:
            status, answer = ask_json(self.url, ":".join(map(quote_plus, self.client)), urlencode(form).encode())
            if status >= HTTPStatus.INTERNAL_SERVER_ERROR:
                raise OSError(f"status {status}")
        except OSError as error:
            raise OSError(f"the token endpoint does not answer ({error})") from None
        if not isinstance(token := answer.get("access_token"), str):
            raise InputError(f"the token endpoint gives no token (status {status}); check the client in --kafka-config")
        lifetime = answer.get("expires_in")
        self._token = token
        self._valid_until = time.monotonic() + _SHARE_OF_LIFETIME * (lifetime if isinstance(lifetime, int) else 0)
