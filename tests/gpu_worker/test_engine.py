"""`Engine`, as a program with its own ids uses it."""

import doctest
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpu_worker.engine
from gpu_worker import Engine
from schemas.errors import InputError


def test_its_example_runs():
    assert doctest.testmod(gpu_worker.engine) == (0, 3)


def test_an_empty_engine_has_nothing_to_say():
    engine = Engine(device="cpu")
    assert len(engine.apply([], [], [])) == len(engine.colors()) == len(engine.clique()) == 0


def test_vertices_come_and_go_with_their_edges():
    engine = Engine(device="cpu")
    came = engine.apply([1], [3], [True])
    assert (came.vertex.tolist(), came.old_color.tolist(), sorted(came.new_color)) == ([1, 3], [-1, -1], [0, 1])
    assert engine.colors().tolist() == [-1, came.new_color[0], -1, came.new_color[1]]
    assert engine.colors().dtype == np.int32
    went = engine.apply([3], [1], [False])
    assert (went.old_color.tolist(), went.new_color.tolist()) == (came.new_color.tolist(), [-1, -1])


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.uint32, np.int64, np.uint64, ">i4"])
def test_any_integer_array_will_do(dtype):
    edges = np.array([[0, 1], [1, 2], [2, 0]], dtype)
    edges.flags.writeable = False
    engine = Engine(device="cpu")
    engine.apply(edges[:, 0], edges[:, 1], np.ones(6, bool)[::2])
    assert engine.clique().tolist() == [0, 1, 2]


@pytest.mark.parametrize("algorithm", ["lvcu", "dc-star"])
@pytest.mark.parametrize(
    ("batch", "complaint"),
    [
        (([0, -1], [1, 2], [True, True]), r"src\[1\] is -1"),
        ((np.array([-5], np.int32), [1], [True]), r"src\[0\] is -5"),
        (([0], [2**32 + 1], [True]), r"dst\[0\] is 4294967297"),
        (([0.5], [1], [True]), "src must hold integers"),
        (([0], [1], ["yes"]), "insert must hold booleans"),
        (([0, 1], [1], [True]), "one length"),
        (([[0, 1]], [[1, 2]], [[True, True]]), "flat arrays"),
        ((0, 1, True), "flat arrays"),
    ],
)
def test_a_bad_batch_is_refused_and_changes_nothing(algorithm, batch, complaint):
    engine = Engine(algorithm, device="cpu")
    with pytest.raises(InputError, match=complaint):
        engine.apply(*batch)
    assert engine.apply([5], [6], [True]).vertex.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"algorithm": "lvcu-papr"}, "did you mean lvcu-paper"),
        ({"algorithm": "lvcu:effort=11"}, "effort: expected a whole number from 0 to 10"),
        ({"algorithm": "lvcu:rebuild=no"}, "expected on or off"),
        ({"algorithm": "lvcu:itr_max=1"}, "no option 'itr_max'; it has effort, rebuild"),
        ({"algorithm": "lvcu:effort=1,effort=2"}, "given twice"),
        ({"device": "gpu"}, "one of auto, cpu, cuda"),
        ({"threads": 0}, "threads must be from 1"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        Engine(**arguments)


def test_threads_may_share_an_engine():
    engine = Engine(device="cpu")
    batches = np.random.default_rng(0).integers(3000, size=(16, 2, 5000))
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda batch: engine.apply(*batch, np.ones(5000, bool)), batches))
    src, dst = np.hstack(batches)
    assert (engine.colors()[src] != engine.colors()[dst])[src != dst].all()


@pytest.mark.parametrize("algorithm", ["lvcu", "lvcu-paper"])
def test_a_batch_without_room_is_refused_and_the_engine_goes_on(algorithm):
    program = f"""
import resource
import numpy as np, pytest
from gpu_worker import Engine
from schemas.errors import ChromastreamError

resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
engine = Engine({algorithm!r}, device="cpu")
engine.apply([0], [1], [True])
assert len(engine.apply([2 * 10**9, 2 * 10**9], [0, 2 * 10**9], [False, True])) == 0
many = np.arange(30_000_000, dtype=np.int32)
for batch in ([0, 2 * 10**9], [1, 0], [False, True]), (many % 9973, many % 9967, many >= 0):
    with pytest.raises(ChromastreamError, match="there is no memory for"):
        engine.apply(*batch)
    assert sorted(engine.colors()) == [0, 1]
assert engine.apply([1], [2], [True]).vertex.tolist() == [2]
# Many changes among few vertices need less.
fewer = many[:14_000_000]
assert len(engine.apply(10 + fewer % 50, 100 + fewer % 50, fewer >= 0)) == 100
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("algorithm", ["lvcu", "lvcu:effort=0", "lvcu-paper", "random-warmup"])
@pytest.mark.parametrize(("batch_size", "shuffled"), [(10**6, False), (10_000, False), (500, True), (7, True)])
def test_a_complete_graph_is_its_own_clique(algorithm, batch_size, shuffled):
    edges = np.array(np.triu_indices(300, 1))
    edges = np.random.default_rng(0).permutation(edges, axis=1) if shuffled else edges
    engine = Engine(algorithm, device="cpu")
    for start in range(0, edges.shape[1], batch_size):
        src, dst = edges[:, start : start + batch_size]
        engine.apply(src, dst, np.ones(len(src), bool))
    assert len(engine.clique()) == 300


def test_a_huge_clique_is_found_beside_a_smaller_one():
    engine = Engine(device="cpu")
    for first, size in (0, 600), (600, 1000):
        edges = np.array(np.triu_indices(size, 1)) + first
        for src, dst in np.array_split(np.random.default_rng(0).permutation(edges, axis=1), 50, axis=1):
            engine.apply(src, dst, np.ones(len(src), bool))
    assert engine.clique().tolist() == list(range(600, 1600))
