"""The product's logger. All messages to the user go through it; the root logger carries the noise of libraries."""

import logging
from functools import cache

LOGGER = logging.getLogger("chromastream")


@cache
def say_once(message: str) -> None:
    LOGGER.info("%s", message)
