"""Gives a job the table of `--vertices`, which takes effect only in batch 0."""

import dataclasses

from gpu_worker.workers import refusal_of_declarations
from operators.commit.job_spec import JobSpec
from operators.commit.resume import AFRESH
from operators.decode.logs.vertex_table import find_vertex_table, read_vertex_table
from operators.files.locations import absolute
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputFile


def with_vertices(job: JobSpec, name: str | None, log: LogSettings) -> JobSpec:
    """A resumed job may name the table again, as the same command does, but no other."""
    if name is None:
        return job
    file = find_vertex_table(name)
    if job.start.batches:
        if not (applied := job.start.run.vertices) or applied.fingerprint != file.fingerprint:
            raise InputError(
                f"--vertices takes effect in batch 0, and this state began without these rows of {file.name}. "
                f"Send them as insert_vertex events, or {AFRESH}"
            )
        return job
    declarations = read_vertex_table(file, log)
    if refusal := refusal_of_declarations(job.coloring.algorithm, declarations["constraints"]):
        raise InputError(f"--vertices {file.name}: {refusal}")
    record = InputFile(absolute(file.name) if file.status else file.name, file.fingerprint)  # for `verify` to find it
    return dataclasses.replace(job, vertices=(declarations, record))
