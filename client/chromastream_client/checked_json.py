"""JSON files that carry their format and a checksum: `{"format": 1, "checksum": ..., KEY: BODY}`."""

import json
from typing import Any

from chromastream_client.checksums import crc32c
from chromastream_client.errors import DamagedError, refuse_newer

FORMAT = 1


def encode(key: str, body: Any) -> bytes:
    return json.dumps({"format": FORMAT, "checksum": _checksum(body), key: body}, indent=1).encode()


def decode(key: str, text: bytes | str, place: object) -> Any:
    """The body. Call it within `reading`, which turns nonsense into a DamagedError."""
    stored = json.loads(text)
    refuse_newer(place, stored["format"], FORMAT)
    if stored["checksum"] != _checksum(stored[key]):
        raise DamagedError(place, "its checksum does not match")
    return stored[key]


def _checksum(body: Any) -> int:
    return crc32c(json.dumps(body, sort_keys=True, separators=(",", ":")).encode())
