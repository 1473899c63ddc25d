"""Logs in archives, Parquet and Arrow."""

from tests.fuzz.targets.logs import read
from tests.operators.decode.logs.test_unpacking import COLUMNAR, PACKED, tarred


def seeds():
    return [*PACKED.values(), *COLUMNAR.values(), tarred({"log": b"1 2\n"})[:2048]]


def parse(data):
    read(data)
