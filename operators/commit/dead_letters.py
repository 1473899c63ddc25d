"""Tells the user of the first dead letter of each reason, since a live run has no end at which to look for them."""

import pyarrow as pa
import pyarrow.compute as pc

from schemas.terminal import LOGGER, printable

_MAX_REASONS = 20
_PARTICULARS = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|\d[\d,.:TZ-]*"""  # a reason's own values


class DeadLetterNotices:
    def __init__(self) -> None:
        self._told: set[str] = set()

    def tell(self, dead_letters: pa.Table) -> None:
        if not dead_letters.num_rows or len(self._told) >= _MAX_REASONS:
            return
        kinds = pc.replace_substring_regex(dead_letters["reason"], _PARTICULARS, "")
        new = [kind for kind in kinds.unique().to_pylist() if kind not in self._told]
        for kind in new[: _MAX_REASONS - len(self._told)]:
            self._told.add(kind)
            row = pc.index(kinds, kind).as_py()
            first = printable(f"{dead_letters['place'][row]}: {dead_letters['reason'][row]}")
            LOGGER.warning("dead letter at %s; more like it are kept without a word", first)
