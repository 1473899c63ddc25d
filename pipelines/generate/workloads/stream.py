"""Theunis and Roeloffzen's constant update streams (section 6.2 and appendix B.1)."""

from collections import OrderedDict
from dataclasses import dataclass
from random import Random

import numpy as np

from pipelines.generate.workloads.random_graph import RandomGraph
from pipelines.generate.workloads.workload import Events
from schemas.events import Op
from schemas.settings import setting, whole_number


@dataclass(frozen=True)
class UpdateStream(RandomGraph):
    """The edges of a random graph, and then inserts and deletes with equal chance."""

    updates: int = setting(100_000, "events after the starting graph", parse=whole_number(0, 10**7), metavar="N")
    decaying: bool = setting(False, "delete edges in proportion to their age, not uniformly")

    def _draw(self, random: np.random.Generator) -> Events:
        src, dst, live = self._pairs(random)
        chance = Random(self.seed)
        # Numbers of pairs, with the `live` edges first.
        pairs = list(range(len(src)))
        changed, ops = random.permutation(live).tolist(), [Op.INSERT] * live
        born = OrderedDict.fromkeys(changed, 0)
        for now in range(1, self.updates + 1):
            if live < len(pairs) and (not live or chance.random() < 0.5):
                place, border = chance.randrange(live, len(pairs)), live
                born[pairs[place]] = now
                ops.append(Op.INSERT)
                live += 1
            else:
                greatest_age = now - next(iter(born.values()))
                place, border = chance.randrange(live), live - 1
                while self.decaying and chance.random() * greatest_age >= now - born[pairs[place]]:
                    place = chance.randrange(live)
                del born[pairs[place]]
                ops.append(Op.DELETE)
                live -= 1
            changed.append(pairs[place])
            pairs[place], pairs[border] = pairs[border], pairs[place]
        return Events(src[changed], dst[changed], np.array(ops, np.int8))
