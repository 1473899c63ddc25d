"""What the fuzz targets of the graph formats share."""

from contextlib import suppress

import pyarrow.compute as pc

from schemas.errors import InputError
from tests.operators.decode.logs.graphs.samples import SAMPLES
from tests.operators.decode.logs.reading import tables


def samples_of(names):
    return [content.encode() for name, content, _ in SAMPLES.values() if name in names]


def read_as(names, data):
    """Reads the data once. Its length chooses the flags: mostly none, or else one of the formats, or a model."""
    choices = [{}, {}, *({"format": name} for name in names), {"model": "shared"}]
    with suppress(InputError):
        events, _ = tables(data, on_error="skip", **choices[len(data) % len(choices)])
        events.validate(full=True)
        assert pc.min(pc.binary_length(events["src"])).as_py() != 0
