"""Turns the frames of a Confluent-style schema registry, around Avro or JSON, into JSON."""

import io
import json
import time
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

import fastavro
import msgspec

from chromastream_client.kafka.web import ask_json
from chromastream_client.stopping import raise_if_stopped
from operators.decode.fields.columns import UnreadableError
from schemas.errors import ChromastreamError, InputError
from schemas.terminal import LOGGER

_HEADER_BYTES = 5
_UNKNOWN_SCHEMA = 40403  # the registry's own code, within its 404
_OUTAGE_SECONDS = 60
_MAX_REFERENCES = 200
_MAX_SCHEMAS = 10_000


class SchemaRegistry:
    """A registry, each of whose schemas is fetched once. An outage never makes a dead letter."""

    def __init__(self, url: str, login: str | None) -> None:
        self._url = url.rstrip("/")
        self._login = login
        self._decoders: dict[bytes, Callable[[bytes], bytes]] = {}

    def unframe(self, frame: bytes) -> bytes:
        """The frame's content as JSON. Raises UnreadableError if it is no record of its schema."""
        if not (decoder := self._decoders.get(header := frame[:_HEADER_BYTES])):
            if len(self._decoders) >= _MAX_SCHEMAS:
                self._decoders.clear()
            decoder = self._decoders[header] = self._decoder(int.from_bytes(header))
        return decoder(frame[_HEADER_BYTES:])

    def _decoder(self, number: int) -> Callable[[bytes], bytes]:
        if not (found := self._get(f"schemas/ids/{number}")):
            return partial(_refuse, f"the schema registry has no schema {number}")
        kind = found.get("schemaType") or "AVRO"
        if kind == "JSON":
            return bytes
        if kind != "AVRO":
            name = "Protobuf" if kind == "PROTOBUF" else repr(kind)
            raise InputError(f"schema {number} of {self._url} is {name}, which is not read; send Avro or JSON")
        try:
            return partial(_avro_as_json, self._parsed(found, {}, set()))
        except (fastavro.schema.SchemaParseException, ValueError, LookupError, TypeError, RecursionError) as error:
            raise InputError(f"schema {number} of {self._url} is not valid Avro: {error}") from None

    def _parsed(self, found: dict[str, Any], named: dict[str, Any], seen: set[str]) -> Any:
        """The Avro schema, after those that it refers to, which go into `named`."""
        for reference in found.get("references") or ():
            path = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if path not in seen and len(seen) < _MAX_REFERENCES:
                seen.add(path)
                self._parsed(self._get(path) or {}, named, seen)
        return fastavro.parse_schema(json.loads(found["schema"]), named)

    def _get(self, path: str) -> dict[str, Any] | None:
        """The registry's answer, or None if it has no such schema."""
        deadline = None
        while True:
            try:
                status, answer = ask_json(f"{self._url}/{path}", self._login)
                if status < HTTPStatus.INTERNAL_SERVER_ERROR and status != HTTPStatus.TOO_MANY_REQUESTS:
                    break
                cause = f"it answers with status {status}"
            except OSError as error:
                cause = str(error)
            if deadline is None:
                LOGGER.warning("waiting for the schema registry at %s: %s", self._url, cause)
                deadline = time.monotonic() + _OUTAGE_SECONDS
            if time.monotonic() >= deadline:
                raise ChromastreamError(f"cannot reach the schema registry at {self._url}: {cause}. Nothing is lost")
            raise_if_stopped("the schema registry")
            time.sleep(1)
        if status == HTTPStatus.OK and "schema" in answer:
            return answer
        if answer.get("error_code") == _UNKNOWN_SCHEMA:
            return None
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise InputError(
                f"the schema registry at {self._url} refuses us; set basic.auth.user.info in --kafka-config"
            )
        raise InputError(f"{self._url} does not answer as a schema registry does: status {status} for /{path}")


def _avro_as_json(schema: Any, data: bytes) -> bytes:
    stream = io.BytesIO(data)
    try:
        text = msgspec.json.encode(fastavro.schemaless_reader(stream, schema, None))
    except Exception as error:  # fastavro raises whatever the wrong bytes lead to
        raise UnreadableError(f"not Avro of its schema: {type(error).__name__}") from error
    if stream.tell() < len(data):
        raise UnreadableError("not Avro of its schema: more bytes follow")
    return text


def _refuse(reason: str, _data: bytes) -> bytes:
    raise UnreadableError(reason)
