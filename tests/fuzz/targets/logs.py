"""Text logs. pyarrow's parser and the general splitter must agree on each."""

from unittest import mock

import pyarrow.compute as pc

from operators.decode.logs.formats.delimited.splitting import Splitter
from schemas.errors import InputError
from tests.operators.decode.logs.reading import tables
from tests.operators.decode.logs.test_doubts import REFUSED, WARNED
from tests.operators.decode.logs.test_kinds import DOUBTS, KINDS

# The length of an input picks its flags, so that a saved input is replayed with the same.
FLAGS = [{}] * 6 + [
    {"header": "yes"},
    {"header": "no"},
    {"separator": " - "},
    {"separator": "space"},
    {"separator": "^"},
]
DECLARED = [
    "c x\np tw 5 2\n1 2\n2 4\n",
    "#fields\tts\tid.orig_h\tid.resp_h\n1.5\ta\tb\n",
    ":START_ID(A),:END_ID(B),:TYPE\n1,1,X\n",
    "id:ID(A),name\n1,x\n",
    "(0, 1) (1, 1) {}\n(1, 1) (1, 2) {}\n",
    "New York - Boston\nBoston - San Jose\n",
    "4\n3\n0 1\n1 2\n2 3\n",
]


def seeds():
    cases = (*KINDS.values(), *DOUBTS.values(), *WARNED.values(), *REFUSED.values())
    contents = [*DECLARED, *(case[0] for case in cases)]
    return [content.encode() if isinstance(content, str) else content for content in contents if len(content) < 400]


def read(data, on_error="skip"):
    try:
        events, rejected = tables(data, on_error=on_error, **FLAGS[len(data) % len(FLAGS)])
    except InputError as error:
        return str(error)
    events.validate(full=True)
    assert pc.min(pc.binary_length(events["src"])).as_py() != 0
    return events, rejected


def parse(data):
    fast = read(data)
    if isinstance(fast, str) or fast[1].num_rows:
        assert isinstance(read(data, on_error="fail"), str)
    with mock.patch.object(Splitter, "_parse_regular", return_value=None):
        assert read(data) == fast
