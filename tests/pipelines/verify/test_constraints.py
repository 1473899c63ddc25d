"""`verify` finds a broken constraint in just the batch in which the plain model does."""

import random
import re
from dataclasses import dataclass

import pytest

from schemas.events import Op
from tests.gpu_worker.pool.events import Follower
from tests.gpu_worker.pool.streams import PLAIN, open_test_pool
from tests.model import batches_of_log, declare, random_events, with_declarations
from tests.pipelines.verify.changelogs import ModelRun


@dataclass
class GivenRun(ModelRun):
    """A run with these colorings. `first_broken` is the first batch in which the model finds a fault."""

    given: tuple = ()
    first_broken: int | None = None

    def _color(self, old, edges):
        return self.given[len(self.batches)]

    def _add(self, row):
        old, overflow = self.colorings[-1] if self.colorings else {}, 0
        try:
            overflow = self._model.check_constraints(old, self._color(old, None), self.cap)
        except AssertionError:
            self.first_broken = len(self.batches) if self.first_broken is None else self.first_broken
        super()._add(row | {"overflow": overflow})


def pool_s_colorings(events, cap):
    follower, pool, colorings = Follower(PLAIN, cap), open_test_pool(1, max_colors=cap), []
    for batch in batches_of_log(events, 10):
        follower.color(pool, [batch])
        colorings.append((dict(follower.colors), follower.model.edges))
    return colorings


@pytest.mark.parametrize("cap", [None, 3])
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_the_model_on_any_proper_change(any_spans, tmp_path, check, seed, cap):
    events, draw = with_declarations(random_events(seed, 120, 10, deletes=0.2), seed, 10, 3, 0.3), random.Random(seed)
    right, verdicts = pool_s_colorings(events, cap), set()
    for _ in range(12):
        given, batch = [dict(colors) for colors, _ in right], draw.randrange(len(right))
        vertex = draw.choice(sorted(given[batch]))
        taken = {given[batch][end] for pair in right[batch][1] if vertex in pair for end in pair if end != vertex}
        given[batch][vertex] = draw.choice(sorted(set(range(len(taken) + 2)) - taken))
        run = GivenRun(given=given, cap=cap).read(tmp_path / "log.csv", events, 10)
        verdicts.add(is_broken := run.first_broken is not None)
        printed = check(run, status=int(is_broken))
        assert not is_broken or re.search(rf"batch {run.first_broken}: vertex '", printed)
    assert verdicts == {True, False}


EDGE = ("a", "b", Op.INSERT, 0)


@pytest.mark.parametrize(
    ("cap", "events", "colors", "error"),
    [
        (2, [EDGE], {"a": 0, "b": 2}, "'b' overflows, though color 1 is allowed and no neighbor holds it"),
        (None, [EDGE, declare("b", None, [0, 4])], {"a": 0, "b": 1}, "'b' overflows, though color 4 is allowed"),
        (None, [EDGE, declare("b", None, [0])], {"a": 0, "b": 1}, "'b' overflows, though it is pinned to color 0 and"),
        (
            3,
            [EDGE, declare("a", None, [0]), declare("b", None, [0])],
            {"a": 0, "b": 1},
            "'b' has color 1, which it is not allowed; overflow takes 3 and up",
        ),
        (None, [declare("a", 2)], {"a": 0}, "'a' has color 0, though no neighbor holds its starting color 2"),
        (None, [EDGE, declare("c")], {"a": 0, "b": 1}, "'c' has been declared, but has no color"),
    ],
)
def test_each_rule_has_its_words(tmp_path, check, cap, events, colors, error):
    assert f"batch 0: vertex {error}" in check(GivenRun(given=[colors], cap=cap).read(tmp_path / "log.csv", events, 10))


@pytest.mark.parametrize(("count", "error"), [(0, "`overflow` is 0, but should be 1"), (None, "it has no `overflow`")])
def test_the_count_must_be_right(tmp_path, check, count, error):
    run = GivenRun(given=[{"a": 0, "b": 1}], cap=1).read(tmp_path / "log.csv", [EDGE], 10)
    run.batches[0]["overflow"] = count
    assert f"batch 0: {error}" in check(run)
