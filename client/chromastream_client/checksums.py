"""CRC-32C, the checksum of stored files and of Kafka's record batches.

The package crc32c is used where it is installed. The client does not require it, so it also has its own, in Python.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

_POLYNOMIAL = 0x82F63B78  # with its bits reversed
_ONES = 0xFFFFFFFF
# x^209 + x^144 + x^54 + x^39 + x^14 + 1 is a multiple of the polynomial, and stays one when x is replaced by x^(2^k).
# So a word of 2^k bits can be dropped from a message once it is added to the words at these distances after it.
_DISTANCES = (65, 155, 170, 195, 209)
_PIECE_BYTES = 4 << 20


def python_crc32c(data: Any, value: int = 0) -> int:
    """The CRC-32C of a buffer, after earlier ones that gave `value`. It adds whole words, as bytes would be slow."""
    view, table = memoryview(data).cast("B"), _table()
    state = value ^ _ONES
    for start in range(0, len(view), _PIECE_BYTES):
        piece = bytes(view[start : start + _PIECE_BYTES])
        if len(piece) > 4:  # the state goes into the first four bytes, after which leading zeros change nothing
            piece, state = (int.from_bytes(piece[:4], "little") ^ state).to_bytes(4, "little") + piece[4:], 0
            for word_bytes in 1024, 64, 4:
                piece = _folded(piece, word_bytes)
        for byte in piece:
            state = table[(state ^ byte) & 0xFF] ^ (state >> 8)
    return state ^ _ONES


try:
    from crc32c import crc32c
except ImportError:
    crc32c = python_crc32c  # type: ignore[assignment]


def checksum(buffers: Iterable[Any], value: int = 0) -> int:
    """The CRC-32C of the buffers, after earlier ones that gave `value`."""
    for buffer in buffers:
        value = crc32c(buffer, value)
    return value


def _folded(message: bytes, word_bytes: int) -> bytes:
    """A message of at most 209 words that leaves the same remainder."""
    kept = _DISTANCES[-1]
    if len(message) <= kept * word_bytes:
        return message
    message = bytes(-len(message) % word_bytes) + message
    words = [int.from_bytes(message[at : at + word_bytes]) for at in range(0, len(message), word_bytes)]
    for at in range(len(words) - kept):
        word = words[at]
        for distance in _DISTANCES:
            words[at + distance] ^= word
    return b"".join(word.to_bytes(word_bytes) for word in words[-kept:])


@cache
def _table() -> list[int]:
    """The remainder that each byte leaves."""
    remainders = list(range(256))
    for _ in range(8):
        remainders = [(each >> 1) ^ (_POLYNOMIAL if each & 1 else 0) for each in remainders]
    return remainders
