"""The recursive matrix model of Chakrabarti, Zhan and Faloutsos (2004)."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from pipelines.generate.workloads.independent import IndependentEdges, Pairs, Sampler
from schemas.settings import setting, share

_BITS_AT_ONCE = 8


def _parse_probabilities(text: str) -> tuple[float, ...]:
    shares = tuple(map(share(), text.split(",")))
    if len(shares) != 4 or abs(sum(shares) - 1) > 0.02:
        raise ValueError(f"expected four numbers that add up to 1, such as 0.57,0.19,0.19,0.05, got {text!r}")
    return shares


@dataclass(frozen=True)
class Rmat(IndependentEdges):
    """R-MAT: skewed degrees, with the hubs at the low ids."""

    probabilities: tuple[float, ...] = setting(
        (0.45, 0.22, 0.22, 0.11),
        "the chance of each quadrant (default: 0.45,0.22,0.22,0.11)",
        parse=_parse_probabilities,
        metavar="A,B,C,D",
    )

    def _sampler(self, random: np.random.Generator) -> Sampler:
        def cells(size: int) -> Pairs:
            row, column = np.zeros(size, np.int32), np.zeros(size, np.int32)
            for bits_left in range((self.vertices - 1).bit_length(), 0, -_BITS_AT_ONCE):
                bits = min(bits_left, _BITS_AT_ONCE)
                chances = reduce(np.kron, [np.reshape(self.probabilities, (2, 2))] * bits).ravel()
                # Counting each cell's draws and shuffling them is exact, and far cheaper than a draw for every bit.
                cell = np.repeat(np.arange(len(chances)), random.multinomial(size, chances / chances.sum()))
                random.shuffle(cell)
                drawn = cell.astype(np.int32)
                row, column = row << bits | drawn >> bits, column << bits | drawn & (1 << bits) - 1
            return row, column

        return cells
