import gzip
import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from operators.decode.logs import find_files, read_log
from schemas.errors import InputError
from schemas.log_settings import LogSettings


def sources_in(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    log = read_log(find_files([str(folder)]), LogSettings())
    return [src for chunk in log for src in chunk.events["src"].to_pylist()]


def parquet(*sources):
    pq.write_table(pa.table(dict.fromkeys(("src", "dst"), pa.array(sources, pa.int64()))), stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    "parts",
    [
        (b"src,dst\n1,9\n", b"", b"src,dst\n", gzip.compress(b"src,dst\n2,9\n3,9\n")),
        (b'{"src":1,"dst":9}\n', b"", b'{"src":2,"dst":9}\n{"src":3,"dst":9}\n'),
        (parquet(1), parquet(), parquet(2, 3)),
    ],
    ids=["CSV", "JSON", "Parquet"],
)
def test_the_parts_are_read_in_order_and_their_companions_are_not(tmp_path, parts, caplog):
    files = {f"part-{number:05}-3f2a-c000": part for number, part in enumerate(parts)}
    files |= {f".{name}.crc": b"crc\0\0\0\2\0" for name in files} | {"_SUCCESS": b"", "_committed_1": b"{}"}
    assert sources_in(tmp_path, files) == ["1", "2", "3"]
    assert "WARNING" not in caplog.text


def test_partitions_are_read_in_order_and_what_is_left_out_is_named(tmp_path, caplog):
    files = {f"day={day}/part-0.csv": b"%d,0\n" % day for day in (10, 2)} | {"notes.txt": b"1 2", "old/part-0": b"1 2"}
    assert sources_in(tmp_path, files) == ["2", "10"]
    assert "the column 'day' is only in the names" in caplog.text
    assert "only its part files are read, not 'notes.txt' or 1 more" in caplog.text


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["monday.csv"], "is a directory without part files; name the logs in it"),
        (["part-0", "_temporary/0/part-1"], "has not finished"),
        (["part-0", "_delta_log/0.json"], "Delta Lake"),
        (["op=delete/part-0"], "without partitioning by it"),
    ],
)
def test_a_folder_whose_parts_are_not_the_log_is_refused(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        sources_in(tmp_path, dict.fromkeys(names, b"1,2\n"))
