"""One class name means one thing, across Python and C++."""

import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
CLASS = re.compile(r"^ *(?:class|struct|enum(?: class)?) (?:alignas\(\d+\) )?_?(\w+)(?: final)? ?[:({]", re.MULTILINE)
# Each of these is one thing, declared on both sides of the bindings.
BOUND = {"ColoredBatches", "Gpu", "Op", "Ranks"}


def test_no_class_name_is_used_twice():
    places = defaultdict(list)
    for folder in "client", "chromastream", "schemas", "gpu_worker", "operators", "pipelines", "infra", "benchmarks":
        for path in (ROOT / folder).rglob("*"):
            if path.suffix in (".py", ".hpp", ".cpp", ".cu", ".cuh"):
                for name in CLASS.findall(path.read_text()):
                    places[name, name in BOUND and path.suffix == ".py"].append(str(path.relative_to(ROOT)))
    assert len(places) > 300
    assert {name: paths for (name, _), paths in places.items() if len(paths) > 1} == {}
