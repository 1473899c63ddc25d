"""Random logs, written in random dialects by the standard library and pyarrow, are read back exactly."""

import bz2
import csv
import gzip
import io
import json
import lzma
from datetime import UTC, datetime, timedelta, timezone
from unittest import mock

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.decode.logs.formats import text
from tests.operators.decode.logs.reading import SIGNS, events

TIMES = [
    lambda moment: str(int(moment.timestamp())),
    lambda moment: f"{moment.timestamp():.3f}",
    lambda moment: str(int(moment.timestamp()) * 1000),
    lambda moment: str(int(moment.timestamp()) * 10**9),
    lambda moment: moment.isoformat(),
    lambda moment: moment.astimezone(timezone(timedelta(hours=-3, minutes=-30))).isoformat(" "),
    *(
        lambda moment, spelling=spelling: moment.strftime(spelling)
        for spelling in ("%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%a, %d %b %Y %T GMT", "%c")
    ),
]
OPS = [("insert", "delete", "delete_vertex"), ("ADD", "Remove", "Remove Node"), ("+", "-", "DELETE-VERTEX")]
NAMES = [("src", "dst", "op", "time"), ("Source", "Target", "Operation", "Timestamp"), ("FROM", "TO", "OP", "DATE")]
PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd", asbytes=True)]
LAST = int(datetime(2030, 12, 25, tzinfo=UTC).timestamp())  # shows the order of day and month

tricky = st.sampled_from(["007", "NA", "null", "1e5", "9" * 30, "a b", "c#", "#c", "%", 'a"b', '"', "a,b", "a\nb"])
any_id = st.one_of(tricky, st.text(st.characters(codec="utf-8", exclude_characters="\0\ufeff"), min_size=1, max_size=6))
word_id = st.one_of(st.integers(0, 50).map(str), st.sampled_from(["007", "NA", "c#", "é", "名", "x1", "o'k"]))


def logs(ids, signs=SIGNS):
    rows = st.lists(st.tuples(ids, ids, st.sampled_from(signs), st.integers(10**9, LAST)), max_size=12)
    return rows.map(lambda rows: [*rows, ("1", "2", "+", LAST)])


def expected(rows):
    return sorted(((a, "" if sign == "x" else b, sign, time) for a, b, sign, time in rows), key=lambda row: row[3])


@st.composite
def spelled(draw, rows):
    """The rows as text, under a header, with their columns in any order."""
    spell, ops, order = draw(st.sampled_from(TIMES)), draw(st.sampled_from(OPS)), draw(st.permutations(range(5)))
    table = [(*draw(st.sampled_from(NAMES)), "weight")]
    table += [(a, b, ops[SIGNS.index(sign)], spell(datetime.fromtimestamp(t, UTC)), "0.5") for a, b, sign, t in rows]
    return [[row[column] for column in order] for row in table]


def read_saved(data, content):
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
    packed = data.draw(st.sampled_from(PACKERS))(content.encode(encoding))
    with mock.patch.object(text, "BLOCK_BYTES", data.draw(st.sampled_from([200, 1 << 16]))):
        return events(packed)


line_ends = st.sampled_from(["\n", "\r\n", "\r"])


@settings(max_examples=80)
@given(logs(any_id), st.sampled_from(",;\t|"), line_ends, st.booleans(), st.data())
def test_delimited_with_a_header(rows, separator, line_end, quote_all, data):
    content = io.StringIO(newline="")
    content.write(data.draw(st.sampled_from(["", "# exported today\n", "Our calls\n\n"])))
    for row in data.draw(spelled(rows)):
        # Spaces around a field, and a comment marker before it, are the writer's to protect.
        careful = quote_all or any(f != f.strip() or f[0] in "#%/`" or "\r" in f or "\n" in f for f in row)
        quoting = csv.QUOTE_ALL if careful else csv.QUOTE_MINIMAL
        csv.writer(content, delimiter=separator, lineterminator=line_end, quoting=quoting).writerow(row)
        content.write(line_end * data.draw(st.sampled_from([0, 0, 0, 1])))
    assert read_saved(data, content.getvalue()) == expected(rows)


@settings(max_examples=80)
@given(logs(word_id, "+"), st.sampled_from([" ", "\t", "  ", " \t", ",", ", ", ";"]), line_ends, st.data())
def test_plain(rows, separator, line_end, data):
    spell = data.draw(st.sampled_from(TIMES[:5]))
    lines = [separator.join((a, b, spell(datetime.fromtimestamp(time, UTC)))) for a, b, _, time in rows]
    top, end = data.draw(st.sampled_from(["", "# a log\n", "% a, b\n\n"])), data.draw(st.sampled_from(["", " ", "\n"]))
    assert read_saved(data, top + line_end.join(lines) + end) == expected(rows)


@settings(max_examples=40)
@given(logs(any_id), line_ends, st.booleans(), st.data())
def test_json(rows, line_end, as_array, data):
    names, *table = data.draw(spelled(rows))
    objects = [json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=as_array) for row in table]
    assert read_saved(data, f"[{','.join(objects)}]" if as_array else line_end.join(objects)) == expected(rows)


def write_stream(table, sink):
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=3)


@settings(max_examples=40)
@given(logs(any_id), st.sampled_from([pa.parquet.write_table, pa.feather.write_feather, write_stream]), st.data())
def test_columnar(rows, write, data):
    src, dst, signs, times = zip(*rows, strict=True)
    kind = data.draw(st.sampled_from([pa.int64(), pa.float64(), pa.timestamp("s"), pa.timestamp("s", "Asia/Tokyo")]))
    columns = [[[1]] * len(rows), pa.array(src).dictionary_encode(), dst, [OPS[0][SIGNS.index(s)] for s in signs]]
    table = pa.table([*columns, pa.array(times).cast(kind)], ["tags", *data.draw(st.sampled_from(NAMES))])
    write(table, sink := io.BytesIO())
    assert events(data.draw(st.sampled_from(PACKERS))(sink.getvalue())) == expected(rows)
