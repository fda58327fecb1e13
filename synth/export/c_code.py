"""`--to c`: the outer loop with test vectors and their runner, and the whole controller."""

from collections.abc import Iterable
from functools import partial

from synth.export.controller import controller_sources
from synth.export.filters import filters_of, literal
from synth.export.job import Job
from synth.export.rendering import render
from synth.export.vectors import segments

TOLERANCE = {"double": 1e-8, "single": 1e-3}  # of each output's peak


def c_files(job: Job) -> dict[str, str]:
    """The controllers, and a program that checks the outer loops on the target."""
    vectors = [segments(job, unit) for unit in job.design.units]
    return {
        **outer_loop_sources(job),
        **controller_sources(job),
        "synth_test_vectors.h": render("test_vectors.h", job, vectors=vectors, doubles=_doubles),
        "synth_test.c": render("test.c", job, tolerance=TOLERANCE[job.precision]),
    }


def outer_loop_sources(job: Job) -> dict[str, str]:
    """One kernel, and one table of coefficients for each unit, by file name."""
    real = partial(literal, precision=job.precision)
    files, most_states = {}, 1
    for identifier, unit, stated in job.units:
        filters = filters_of(unit, job.sample_time_s, job.precision)
        most_states = max(most_states, *(one.order for one in filters.values()))
        values = {"identifier": identifier, "unit": unit, "stated": stated, "filters": filters}
        files[f"{identifier}.c"] = render("unit.c", job, real=real, **values)
    shared = ("outer_loop.h", "outer_loop.c", "fleet.c")
    return {f"synth_{name}": render(name, job, most_states=most_states) for name in shared} | files


def _doubles(values: Iterable[float]) -> str:
    return "{" + ", ".join(f"{value:.13g}" for value in values) + "}"
