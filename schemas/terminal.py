"""Text for a terminal: the product's logger, and the escaping of users' text."""

import logging
import re

# All messages to the user go through this logger; the root logger carries the noise of libraries.
LOGGER = logging.getLogger("chromastream")

# Control characters, line separators, the marks that reorder text, and bytes that were not text at all.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text on one line, with each character that a terminal would act on spelled as an escape."""
    return UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode("ascii"), text)
