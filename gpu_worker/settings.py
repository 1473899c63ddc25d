"""The flags that say how and where a graph is colored."""

import os
from dataclasses import dataclass

from schemas.limits import GIVEN_COLORS
from schemas.settings import parse_duration, setting, whole_number

DEVICES = ("auto", "cpu", "cuda")
MAX_THREADS = 1024
MAX_PARTITIONS = 4096
TOKEN_VARIABLE = "CHROMASTREAM_POOL_TOKEN"


@dataclass(frozen=True)
class ColoringSettings:
    algorithm: str = setting(
        "lvcu",
        "the algorithm and its options, such as lvcu:effort=8,rebuild=off or lvcu-paper:itr_max=2",
        metavar="NAME[:k=v,...]",
    )
    device: str = setting("auto", "where the kernels run; cuda never falls back", choices=DEVICES)
    threads: int | None = setting(
        None, "CPU threads for the kernels (default: all cores)", parse=whole_number(1, MAX_THREADS), metavar="N"
    )
    pool: str = setting(
        "embedded", "embedded, or the grpc:// or grpc+tls:// address of a worker pool", metavar="ADDRESS"
    )
    pool_token_file: str | None = setting(
        None, f"a file with the pool's token (default: ${TOKEN_VARIABLE})", parse=os.path.abspath, metavar="FILE"
    )
    pool_ca: str | None = setting(
        None, "the certificates, as PEM, to trust for a grpc+tls:// pool", parse=os.path.abspath, metavar="FILE"
    )
    pool_timeout: int = setting(
        parse_duration("10m"),
        "how long to wait for a lost pool (default: 10m)",
        parse=parse_duration,
        metavar="D",
    )
    partitions: int | None = setting(
        None, "graph partitions (default: the pool's size)", parse=whole_number(1, MAX_PARTITIONS), metavar="P"
    )
    ghost_layers: int = setting(1, "how deep a partition copies its neighbors", parse=int, choices=(1, 2))
    max_colors: int | None = setting(
        None,
        "allow colors 0 to K - 1, all free of charge; a vertex that finds none overflows to K and up (default: no cap)",
        parse=whole_number(1, GIVEN_COLORS),
        metavar="K",
    )
    balance: bool = setting(False, "keep the color classes of even size, as far as that takes no further color")
