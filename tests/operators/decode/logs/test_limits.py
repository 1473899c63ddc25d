"""Input past a limit is refused under a cap on memory and on CPU time."""

import bz2
import gzip
import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from schemas import limits
from schemas.errors import InputError
from tests.operators.decode.logs.reading import events

# Reads each file, and prints the errors and the process's peak memory in MiB. Each file is far larger when unpacked.
CAPPED = """
import json, re, resource, sys
from schemas.errors import InputError
from operators.decode.logs import find_files, read_log
from schemas.log_settings import LogSettings
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
errors = []
for path in sys.argv[1:]:
    try:
        read_log(find_files([path]), LogSettings(on_error="skip"))
    except InputError as error:
        errors.append(str(error))
print(json.dumps([errors, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) >> 10]))
"""


def test_bombs_are_refused_quickly_in_little_memory(tmp_path):
    megabytes = 1 << 20
    repeated = pa.DictionaryArray.from_arrays(np.zeros(1_000_000, np.int32), ["x" * 10_000])
    bombs = {
        "line": (b"1 2\n", gzip.compress(b"x" * megabytes), "line 2: the line is longer than the limit of 4 MiB"),
        "rows": (b"", gzip.compress(b"1000001 1000002\n" * (megabytes // 16)), "more than 250 times its size"),
        "blanks": (b"", gzip.compress(b"\n" * megabytes), "more than 250 times its size"),
        "array": (b'[{"a": 1}', gzip.compress(b" " * megabytes), "more than 250 times its size"),
    }
    for name, (start, member, _) in bombs.items():
        (tmp_path / name).write_bytes(gzip.compress(start) + member * 3000)
    (tmp_path / "bzip2").write_bytes(bz2.compress(b"# a comment of some length, again and again\n" * 50_000) * 1500)
    pa.parquet.write_table(pa.table({"src": repeated, "dst": repeated}), tmp_path / "parquet", store_schema=False)
    pa.feather.write_feather(pa.table({"src": repeated, "dst": repeated}), tmp_path / "arrow")
    messages = {name: bomb[2] for name, bomb in bombs.items()}
    messages |= dict.fromkeys(["bzip2", "parquet", "arrow"], "unpacks to more than")

    command = [sys.executable, "-c", CAPPED, *(str(tmp_path / name) for name in messages)]
    errors, peak = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert [message in error for message, error in zip(messages.values(), errors, strict=True)] == [True] * 7, errors
    assert peak < 600


def test_a_line_and_an_id_at_their_limits_are_read():
    row = b"x" * limits.ID_BYTES + b",b,"
    line = row + b"y" * (limits.LINE_BYTES - len(row))
    assert len(events(b"src,dst,note\r\n" + line + b"\r\n")[0][0]) == limits.ID_BYTES
    with pytest.raises(InputError, match="line 2: the line is longer"):
        events(b"src,dst,note\r\n" + line + b"y\r\n")


def test_json_may_nest_to_the_limit():
    def nested(depth):
        return '{"src": "[[[", "dst": 2, "x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"

    assert len(events(nested(limits.JSON_DEPTH))) == 1
    with pytest.raises(InputError, match="line 1: JSON nested deeper"):
        events(nested(limits.JSON_DEPTH + 1))


def test_a_row_has_a_limit_on_its_fields():
    with pytest.raises(InputError, match=r"line 1: .* 10,000 fields"):
        events("a," * 1_000_000)
