import gzip
import hashlib
import io

import pyarrow as pa
import pytest
from apache_beam.io.filesystems import FileSystems
from pyarrow import parquet

from operators.decode.logs import find_files, read_log
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from tests.operators.commit.test_folders import s3, s3_flags  # noqa: F401


def test_a_remote_glob_is_read_by_content(request):
    folder = request.getfixturevalue("s3")
    parquet.write_table(pa.table({"src": ["c"], "dst": ["d"]}), columnar := io.BytesIO())
    stored = {"day10.gz": columnar.getvalue(), "day2.gz": gzip.compress(b"a b\n")}
    for name, data in stored.items():
        with FileSystems.create(f"{folder}/{name}", compression_type="uncompressed") as file:
            file.write(data)
    files = find_files([f"{folder}/day*"])
    assert [src for chunk in read_log(files, LogSettings()) for src in chunk.events["src"].to_pylist()] == ["a", "c"]
    assert files[0].fingerprint == hashlib.sha256(stored["day2.gz"]).hexdigest()
    with pytest.raises(InputError, match="no file matches"):
        find_files([f"{folder}/absent"])


def test_a_scheme_that_beam_lacks_is_named():
    with pytest.raises(InputError, match=r"cannot read nothing://here/log: .*filesystem"):
        find_files(["nothing://here/log"])
