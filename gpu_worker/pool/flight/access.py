"""A pool's address, and the token and certificates that guard it. No error here repeats a secret."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from gpu_worker.settings import TOKEN_VARIABLE
from schemas.errors import InputError

_ADDRESS = re.compile(r"grpc(\+tls)?://([\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})/?", re.ASCII)
_TOKEN = re.compile(r"[!-~]{1,4096}")
_MAX_FILE_BYTES = 1 << 22


@dataclass(frozen=True)
class Address:
    tls: bool
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, flag: str) -> "Address":
        match = _ADDRESS.fullmatch(text)
        if not match or int(match[3]) > 65535:
            raise InputError(f"{flag}: an address is grpc://HOST:PORT or grpc+tls://HOST:PORT")
        return cls(bool(match[1]), match[2], int(match[3]))

    def __str__(self) -> str:
        return f"grpc{'+tls' if self.tls else ''}://{self.host}:{self.port}"


def read_token(path: str | None, flag: str) -> str | None:
    """The token in the file, or else in the environment."""
    if path is None and not os.environ.get(TOKEN_VARIABLE):
        return None
    token = (os.environ[TOKEN_VARIABLE] if path is None else _read(path, flag).decode("latin-1")).strip()
    if not _TOKEN.fullmatch(token):
        place = TOKEN_VARIABLE if path is None else f"{flag} {path}"
        raise InputError(f"{place}: a token is 1 to 4,096 ASCII letters, digits and signs, without spaces")
    return token


def read_pem(path: str, flag: str) -> bytes:
    content = _read(path, flag)
    if b"-----BEGIN " not in content:
        raise InputError(f"{flag} {path}: it is not a PEM file")
    return content


def _read(path: str, flag: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{flag} {path}: {error.strerror}") from None
