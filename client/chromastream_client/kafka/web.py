"""Asks a web service beside Kafka for JSON: a schema registry, or a token endpoint."""

import base64
import http.client
import json
import urllib.error
import urllib.request
from typing import Any

_SECONDS = 10
_MAX_BYTES = 16 << 20


def ask_json(url: str, login: str | None, form: bytes | None = None) -> tuple[int, dict[str, Any]]:
    """The status, and the answer if it is a JSON object. `login` is USER:PASSWORD. Raises OSError if none comes."""
    request = urllib.request.Request(url, form, {"Accept": "application/json"})
    if login:  # not sent on to wherever a redirect leads
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
    try:
        try:
            answer = urllib.request.urlopen(request, timeout=_SECONDS)
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            status, body = answer.status, answer.read(_MAX_BYTES)
    except (urllib.error.URLError, http.client.HTTPException) as error:
        raise OSError(str(getattr(error, "reason", error))) from None
    try:
        parsed = json.loads(body)
    except (ValueError, RecursionError):
        parsed = None
    return status, parsed if isinstance(parsed, dict) else {}
