import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from schemas.errors import InputError
from tests.operators.decode.logs.reading import brief, events

LOG = b"".join(b"%d %d %d\n" % (i * 7 % 31, i * 11 % 37, 1_700_000_000 + i) for i in range(40))
COMPRESSIONS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


def columnar(write):
    write(pa.table({"src": range(40), "dst": range(1, 41)}), data := io.BytesIO())
    return data.getvalue()


def write_stream(table, sink):
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=8)


PACKED = {
    **{kind: compress(LOG) for kind, compress in COMPRESSIONS.items()},
    "zip": zipped({"readme.html": "<p>", "__MACOSX/._log.edges": "x", "log/": "", "log/log.edges": LOG}),
    "tar.bz2": bz2.compress(tarred({"x/README.x": b"hi", "x/meta.x": b"a: b", "x/out.x": LOG, "x/ent.x.name": b"a"})),
    "gzip in zip": zipped({"log.gz": gzip.compress(LOG)}),
    "zip in gzip": gzip.compress(zipped({"log": LOG})),
}
COLUMNAR = {
    "Parquet": columnar(pa.parquet.write_table),
    "Arrow file": columnar(pa.feather.write_feather),
    "Arrow stream": columnar(write_stream),
}


@pytest.mark.parametrize("kind", PACKED)
def test_a_packed_log_is_known_by_its_content(kind):
    assert events(PACKED[kind]) == events(tarred({"log": LOG})) == events(LOG)


@pytest.mark.parametrize("kind", COMPRESSIONS)
def test_joined_streams_are_all_read_and_a_damaged_one_is_an_error(kind):
    first, second = COMPRESSIONS[kind](b"1 2\n"), COMPRESSIONS[kind](b"2 3\n")
    assert brief(first + second) == "1+2@0 2+3@1"
    with pytest.raises(InputError, match="truncated or damaged"):
        events(first + b"?" + second[1:])


@pytest.mark.parametrize("kind", PACKED | COLUMNAR)
def test_a_file_cut_anywhere_is_an_error(kind):
    whole = (PACKED | COLUMNAR)[kind]
    assert len(events(whole)) == 40
    for size in range(8, len(whole)):
        with pytest.raises(InputError, match="truncated"):
            events(whole[:size])


@pytest.mark.parametrize("size", [300, 512, 700, 1536, 1700, 2048])
def test_a_cut_tar_archive_is_an_error(size):
    with pytest.raises(InputError, match="truncated"):
        events(tarred({"log": LOG, "README": b"hi"})[:size])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": LOG, "b.csv": LOG}), r"holds 2 files \('a.csv', 'b.csv'\)"),
        (tarred({"README": LOG}), "holds no log"),
        (zipped({"[Content_Types].xml": "<x/>", "xl/workbook.xml": "<x/>"}), "save the sheet as CSV"),
        (zipped({"log": LOG}, zipfile.ZIP_BZIP2), "unpack it first"),
        (zipped({"log": LOG}, zipfile.ZIP_STORED).replace(b"1700000007", b"1700000008"), "damaged"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(LOG)))), "packed more than 3 times"),
    ],
    ids=range(6),
)
def test_an_archive_that_is_not_one_sound_log_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        events(content)
