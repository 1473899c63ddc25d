"""Reads `--algorithm`, and opens the worker that the settings ask for."""

import dataclasses
from typing import Any

import pyarrow as pa

from gpu_worker.algorithms import ALGORITHMS
from gpu_worker.algorithms.worker import AlgorithmWorker
from gpu_worker.batches import Worker
from gpu_worker.devices import open_device
from gpu_worker.lvcu import LVCU_OPTIONS, LvcuWorker
from gpu_worker.settings import ColoringSettings
from schemas.errors import InputError
from schemas.events import constraints_of
from schemas.flags import closest_name
from schemas.graph import GraphSettings
from schemas.log_settings import CONSTRAINT_ROLES
from schemas.models import MODELS

_OPTIONS = LVCU_OPTIONS | {name: kind.Options for name, kind in ALGORITHMS.items()}


def parse_algorithm(spec: str) -> tuple[str, Any]:
    """The name in `NAME[:k=v,...]`, and the options as that algorithm's dataclass of `setting` fields."""
    name, _, listed = (part.strip() for part in spec.partition(":"))
    if name not in _OPTIONS:
        closest = closest_name(name, list(_OPTIONS))
        hint = f"did you mean {closest}?" if closest else f"choose from {', '.join(_OPTIONS)}"
        raise InputError(f"unknown algorithm {name!r}; {hint}")
    kind = _OPTIONS[name]
    fields = {field.name: field for field in dataclasses.fields(kind)}
    values = {}
    for option in filter(None, listed.split(",")):
        key, _, text = (part.strip() for part in option.partition("="))
        if key not in fields:
            raise InputError(f"algorithm {name} has no option {key!r}; it has {', '.join(fields) or 'none'}")
        if key in values:
            raise InputError(f"algorithm {name}: option {key} is given twice")
        try:
            values[key] = fields[key].metadata["parse"](text)
        except ValueError as error:
            raise InputError(f"algorithm {name}, option {key}: {error}") from error
    for key, field in fields.items():
        if field.default is dataclasses.MISSING and key not in values:
            raise InputError(f"algorithm {name} needs {name}:{key}=..., {field.metadata['help']}")
    return name, kind(**values)


def check_settings(settings: ColoringSettings, graph: GraphSettings | None = None) -> None:
    """Raises InputError for settings that cannot work, without opening a device or a connection."""
    name, _ = parse_algorithm(settings.algorithm)
    if graph and graph.model != "vertex":
        _check_model(settings, name, graph.model)
    if name in ALGORITHMS and settings.device == "cuda":
        raise InputError(f"algorithm {name} runs only on the CPU; leave out --device cuda, or use lvcu")
    if name in ALGORITHMS and (settings.partitions or 1) > 1:
        raise InputError(f"algorithm {name} cannot be partitioned; give --partitions 1, or use lvcu")
    for flag, is_given in ("--max-colors", settings.max_colors), ("--balance", settings.balance):
        if name != "lvcu" and is_given:
            raise InputError(f"algorithm {name} cannot honor {flag}; use lvcu")


def _check_model(settings: ColoringSettings, algorithm: str, model: str) -> None:
    if model not in MODELS:
        raise InputError(f"unknown model {model!r}; choose from {', '.join(MODELS)}")
    if algorithm != "lvcu":
        raise InputError(f"algorithm {algorithm} cannot honor --model {model}; use lvcu")
    if (settings.partitions or 1) > 1:
        raise InputError(
            f"--model {model} cannot be partitioned, as one worker must know who holds each color of a group; "
            "give --partitions 1"
        )
    if settings.device == "cuda":
        raise InputError(f"--model {model} has no CUDA kernels, and runs only on the CPU; leave out --device cuda")


def refusal_of_declarations(algorithm: str, constraints: pa.ChunkedArray) -> str | None:
    """Why the algorithm cannot take insert_vertex events with these constraints, if it cannot."""
    name, _ = parse_algorithm(algorithm)
    if name in ALGORITHMS and len(constraints):
        return f"algorithm {name} cannot honor insert_vertex, as it colors only the ends of edges; use lvcu"
    for field, values in zip(CONSTRAINT_ROLES, constraints_of(constraints), strict=True):
        if name != "lvcu" and values.null_count < len(values):
            return f"algorithm {name} cannot honor a vertex's `{field}`; use lvcu"
    return None


def is_stored_whole(algorithm: str) -> bool:
    """Whether a snapshot holds all that the algorithm knows. Those of the papers keep structures that it lacks."""
    return parse_algorithm(algorithm)[0] not in ALGORITHMS


def open_worker(settings: ColoringSettings) -> Worker:
    check_settings(settings)
    name, options = parse_algorithm(settings.algorithm)
    if name in ALGORITHMS:
        return AlgorithmWorker(ALGORITHMS[name], options)
    return LvcuWorker(options, open_device(settings.device, settings.threads))
