"""Stops a run whose first records are all rejected. Its flags are then almost surely wrong for the topic."""

from collections.abc import Iterable

import pyarrow as pa

from operators.batching.source import RecordRange
from operators.decode.records import Unframe, as_json
from operators.decode.records.field_names import fields_seen
from schemas.errors import InputError
from schemas.terminal import printable

_ENOUGH = 10


class FirstRecordsCheck:
    def __init__(self, unframe: Unframe | None) -> None:
        self._unframe = unframe
        self._rejected: list[dict] | None = []  # None once there has been an event

    def see(self, record_ranges: Iterable[RecordRange]) -> None:
        if self._rejected is None:
            return
        decoded = [records.decoded for records in record_ranges]
        if any(each.events.num_rows for each in decoded):
            self._rejected = None
            return
        for each in decoded:  # a tombstone or a gap says nothing of the records' shape
            self._rejected += each.rejected.filter(each.rejected["raw"].is_valid()).slice(0, _ENOUGH).to_pylist()
        if len(self._rejected) >= _ENOUGH:
            raise InputError(self._advice(self._rejected[0]))

    def _advice(self, letter: dict) -> str:
        text = f"the first {_ENOUGH} records are all rejected, such as {letter['place']}: {letter['reason']}."
        if fields := fields_seen(as_json(pa.array([letter["raw"]]), self._unframe, {})[0].as_py()):
            text += (
                f" Its fields are {fields}. Name the right ones with --columns src=NAME,dst=NAME[,op=NAME,time=NAME]."
            )
        return printable(f"{text} To keep them as dead letters and go on, give --on-error skip")
