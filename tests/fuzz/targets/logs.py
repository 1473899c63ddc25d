"""Text logs. pyarrow's parser and the general splitter must agree on each."""

from unittest import mock

import pyarrow.compute as pc

from operators.decode.logs.formats.delimited.splitting import Splitter
from schemas.errors import InputError
from tests.operators.decode.logs.reading import tables
from tests.operators.decode.logs.test_kinds import DOUBTS, KINDS


def seeds():
    contents = [case[0] for case in (*KINDS.values(), *DOUBTS.values())]
    return [content.encode() if isinstance(content, str) else content for content in contents if len(content) < 400]


def read(data):
    try:
        events, rejected = tables(data, on_error="skip")
    except InputError as error:
        return str(error)
    events.validate(full=True)
    assert pc.min(pc.binary_length(events["src"])).as_py() != 0
    return events.to_pylist(), rejected.to_pylist()


def parse(data):
    fast = read(data)
    with mock.patch.object(Splitter, "_parse_regular", return_value=None):
        assert read(data) == fast
