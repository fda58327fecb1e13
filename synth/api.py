"""One function for each command. Each imports only the stages that it runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

from synth import arguments
from synth.arguments import PathLike, Tables
from synth.base.errors import InputError
from synth.base.progress import Progress, silent
from synth.base.quiet import without_warnings
from synth.files.atomic import write_file
from synth.files.examples import DEFAULT, example_text

if TYPE_CHECKING:
    import pandas as pd

    from synth.certificate.check.verify import Verification
    from synth.design.model import Design
    from synth.explore.formulation import Formulation
    from synth.problem.model import Problem
    from synth.results.of_design import Result
    from synth.results.of_linearising import Linearisation
    from synth.results.of_study import StudyResult

Solver = Literal["clarabel", "scs", "mosek"]
ComtradeRevision = Literal[1999, 2013]


def init(file: PathLike, example: str = DEFAULT, *, force: bool = False) -> Path:
    """Write a commented example file. An existing one is replaced only with `force`."""
    path, text = arguments.path(file, "file"), example_text(example)
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name the file to write, such as fleet.toml.")
    if path.exists() and not force:
        raise InputError(f"{path}: exists already. Choose another name, or add --force.")
    write_file(path, text)
    return path


@without_warnings()
def load_problem(source: Problem | PathLike | Tables) -> Problem:
    """Read and check a problem.

    Parameters
    ----------
    source
        A problem file, or a dict with the same tables. In a dict, the target's `T` and `Tv` may
        be python-control systems.
    """
    return arguments.problem(source)


@without_warnings()
def synthesise(
    problem: Problem | PathLike | Tables,
    output: PathLike | None = None,
    *,
    solver: Solver = "clarabel",
    progress: Progress = silent,
) -> Result:
    """Design and certify, as `synth design` does.

    Parameters
    ----------
    problem
        A problem, its file, or a dict as `load_problem` takes it.
    output
        The folder for `design.json` and `certificate.json`, if they are to be written.
    solver
        Only "mosek" needs a licence.
    progress
        Called with the name of each stage and the fraction of it that is done.

    Raises
    ------
    Refusal
        If no controller follows from the problem.
    """
    with arguments.posed(problem, output) as posed:
        from synth.results.of_design import Result
        from synth.workflow import output_folder, pipeline

        outcome = pipeline.design_and_certify(posed, solver, progress)
    if output is not None:
        output_folder.save(outcome, Path(output))
    return Result(outcome)


@without_warnings()
def run(
    problem: Problem | PathLike | Tables,
    output: PathLike | None = None,
    *,
    solver: Solver = "clarabel",
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Design, certify, confirm in EMT and report. The other parameters are those of `synthesise`.

    A clean "no" raises nothing: it is the result's verdict. `seed` is that of the search for a
    failure in the envelope of a format 3 problem.
    """
    seed = arguments.seed(seed)
    with arguments.posed(problem, output) as posed:
        from synth import report
        from synth.results.of_design import Result
        from synth.workflow import output_folder, pipeline

        outcome = pipeline.design_and_confirm(posed, solver, progress, seed)
    if output is not None:
        progress("Writing the report", 0.0)
        output_folder.save(outcome, Path(output), report.report_html(outcome))
    return Result(outcome)


@without_warnings()
def formulate(problem: Problem | PathLike | Tables) -> Formulation:
    """The problem's convex program, open to an objective and constraints of your own in cvxpy."""
    from synth.explore.formulation import Formulation

    with arguments.posed(problem, None) as posed:
        return Formulation(posed)


@without_warnings()
def verify(folder: PathLike, *, progress: Progress = silent) -> Verification:
    """Check a stored certificate against its design, with neither a solver nor the simulator."""
    from synth.certificate.check.verify import verify_folder

    return verify_folder(arguments.path(folder, "folder"), progress)


@without_warnings()
def load_result(folder: PathLike, *, progress: Progress = silent) -> Result:
    """Open what `synthesise` or `run` stored. Raises Refusal if its certificate fails its check."""
    from synth.results.of_design import Result
    from synth.workflow import output_folder

    return Result(output_folder.load(arguments.path(folder, "folder"), progress))


class _RunOptions(TypedDict, total=False):
    design: Result | Design | PathLike | None
    columns: Sequence[str] | None
    waveforms: bool
    extremes: bool
    comtrade_revision: ComtradeRevision | None
    progress: Progress


@overload
def simulate(
    scenario: PathLike | Tables, output: PathLike | None = None, **options: Unpack[_RunOptions]
) -> pd.DataFrame: ...
@overload
def simulate(
    scenario: list[Any] | tuple[Any, ...], **options: Unpack[_RunOptions]
) -> list[pd.DataFrame]: ...
@without_warnings()
def simulate(
    scenario: PathLike | Tables | Sequence[PathLike | Tables],
    output: PathLike | None = None,
    *,
    design: Result | Design | PathLike | None = None,
    columns: Sequence[str] | None = None,
    waveforms: bool = False,
    extremes: bool = False,
    comtrade_revision: ComtradeRevision | None = None,
    progress: Progress = silent,
) -> pd.DataFrame | list[pd.DataFrame]:
    """Run a scenario in EMT, or a list of them on all cores.

    Parameters
    ----------
    scenario
        A scenario file or a dict with the same tables; or a list of those. Its `grid` may be what
        `load_grid` returns.
    output
        For one scenario: a CSV file; or a `.cfg` or `.cff` file, for COMTRADE.
    design
        The fleet: a result or its folder, whose certificate is not read, or the `design` of a
        tuning or a sizing. A grid without a fleet needs none.
    columns
        Record only these. `*` and `?` are wildcards, as in "unit*_p_pu".
    waveforms
        Also keep the three phases of each voltage and current. If `sample_s` is too long to show
        them, the run is sampled more often, and a notice is logged.
    extremes
        Add `attrs["extremes"]`: by unit, its current, dc voltage and energy at their extremes over
        every step, and when each limit first acted.
    comtrade_revision
        2013 by default. More tools read 1999, whose samples have 16 bits.

    Returns
    -------
    The trace, indexed by time, or a list of them. `attrs["divergence"]` says why it stopped early,
    or is None. `attrs["files"]` lists the files written. From format 2 on, `attrs["trips"]` has the
    unit, the time and the cause of each trip by a unit's protection.
    """
    is_list, stated = isinstance(scenario, list | tuple), arguments.scenarios(scenario)
    fleet = None if design is None else arguments.design(design)
    if output is None and comtrade_revision is not None:
        raise InputError("comtrade_revision needs an output; name a file such as trace.cfg.")
    if output is not None and is_list:
        raise InputError(f"{output}: can hold one trace. Give one scenario, or no output.")

    from synth.emt import Recording
    from synth.export.trace_file import TraceFile
    from synth.results.of_run import simulated_frames

    file = None
    if output is not None:
        file = TraceFile(arguments.path(output, "output"), comtrade_revision)
        file.require_usable()
    kept = [columns] if isinstance(columns, str) else columns
    record = Recording(waveforms=waveforms, columns=kept)
    with arguments.naming(scenario):
        frames = simulated_frames(
            stated, fleet, record, file=file, extremes=extremes, progress=progress
        )
    return frames if is_list else frames[0]


@without_warnings()
def linearise(
    scenario: PathLike | Tables,
    *,
    design: Result | Design | PathLike | None = None,
    load_bus: int | None = None,
) -> Linearisation:
    """Linearise the simulator's equations about the steady state from which a scenario starts.

    Parameters
    ----------
    scenario, design
        As in `simulate`. Events play no part, and a dict needs no `duration_s`.
    load_bus
        Where the inputs `load_p_pu` and `load_q_pu` act. With a design, the default is the PCC.
    """
    from synth.emt.joining import grid_for
    from synth.problem.scenario import LONGEST_RUN_S
    from synth.results.of_linearising import Linearisation

    whole = {"duration_s": LONGEST_RUN_S, **scenario} if isinstance(scenario, Mapping) else scenario
    stated, fleet = arguments.scenario(whole), None if design is None else arguments.design(design)
    with arguments.naming(scenario):
        grid_for(stated, fleet)  # so that a wrong grid is refused here, and not on first use
    return Linearisation(stated, fleet, "pcc" if fleet and load_bus is None else load_bus)


@without_warnings()
def load_grid(grid: PathLike | Tables, dynamics: PathLike | None = None) -> Tables:
    """The tables of a grid file, from a built-in name, a file, or a case and its DYR file.

    They can be changed, and be a scenario's `grid`. Given such tables, it checks them.
    """
    from synth.grid import load

    source = arguments.name_or_tables(grid, "grid")
    dyr = arguments.path(dynamics, "dynamics") if dynamics else None
    return load.load_grid(source, dyr).to_document()


@without_warnings()
def stress(
    design: Result | Design | PathLike,
    *,
    suite: PathLike | Tables | None = None,
    progress: Progress = silent,
) -> StudyResult:
    """Run large disturbances in EMT, outside the certificate: the standard tests, or a suite.

    `suite` is "aemo", "ercot", "miso", "prc-029", "nordic-fcr-n", "nordic-fcr-d", "rules" for the
    design's own, a file of tests or of rules, or a dict with its tables. If `design` is a folder,
    the results are written to it as `stress` or `suite`, each in `.csv`, `.html` and `.json`.
    """
    from synth import instruments

    fleet = arguments.design(design)
    if suite is not None:
        tests = arguments.name_or_tables(suite, "suite")
        return instruments.run_suite(fleet, tests, arguments.file_of(design), progress=progress)
    return instruments.stress(fleet, arguments.file_of(design), progress=progress)


@without_warnings()
def scan(design: Result | Design | PathLike, *, progress: Progress = silent) -> StudyResult:
    """Measure the plant's 2×2 admittance at the PCC in EMT, beside the linear model's.

    If `design` is a folder, `scan.csv`, `scan.png` and `scan.json` are written to it.
    """
    from synth import instruments

    fleet = arguments.design(design)
    return instruments.scan(fleet, arguments.file_of(design), progress=progress)


@without_warnings()
def tune(
    file: PathLike | Tables,
    output: PathLike,
    *,
    solver: Solver = "clarabel",
    progress: Progress = silent,
) -> StudyResult:
    """Find the target that meets a file's requirements with the least utilisation."""
    from synth.explore import tuning

    source, folder = arguments.file_or_tables(file, "file"), arguments.path(output, "output")
    return tuning.tune(source, folder, solver=solver, progress=progress)


@without_warnings()
def size(
    file: PathLike | Tables,
    output: PathLike,
    *,
    solver: Solver = "clarabel",
    progress: Progress = silent,
) -> StudyResult:
    """Find the cheapest fleet, among a file's candidates, that meets its target."""
    from synth.explore import sizing

    source, folder = arguments.file_or_tables(file, "file"), arguments.path(output, "output")
    return sizing.size(source, folder, solver=solver, progress=progress)


@without_warnings()
def sweep(
    file: PathLike | Tables,
    output: PathLike,
    *,
    solver: Solver = "clarabel",
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> StudyResult:
    """Design many variants of one problem. A rerun computes only the cases that are new.

    Parameters
    ----------
    scheduler
        The address of a Dask scheduler. Without one, a local cluster is started.
    workers
        The size of that local cluster; by default, one for each core.
    """
    from synth.explore.sweep import sweep as run_sweep

    source, folder = arguments.file_or_tables(file, "file"), arguments.path(output, "output")
    return run_sweep(
        source, folder, solver=solver, scheduler=scheduler, workers=workers, progress=progress
    )


@without_warnings()
def export_controllers(
    design: Result | Design | PathLike,
    to: Literal["c", "dll", "fmu", "mat", "certificate"],
    output: PathLike,
    *,
    sample_time_s: float | None = None,
    precision: Literal["double", "single"] = "double",
    progress: Progress = silent,
) -> list[Path]:
    """Write every unit's controller for another tool, and return the files.

    Each file says whether the design is confirmed, and warns if it is unstable. A whole
    controller runs at its unit's control rate. The sample time is that of the outer loop alone: by
    default 50 µs, or less if the design needs it. One that is too slow raises Refusal.

    `"certificate"` writes no controller, but the certificate and its verifier, for a reviewer.

    The `design` of a tuning or a sizing carries no certificate and no verdict, and its files say
    so. For those, export `run(design.problem)`.
    """
    from synth.export import Status, export_design
    from synth.results.of_design import Result

    if stored := arguments.file_of(design):
        design = load_result(stored)
    status = Status("not recorded")
    if isinstance(design, Result):
        certificate, is_confirmed = design._outcome.certificate, design.verdict == "confirmed"
        instability = certificate.instability if certificate else None
        status = Status(design.verdict, is_confirmed, design.proved, instability, certificate)
    return export_design(
        arguments.design(design),
        status,
        to,
        arguments.path(output, "output"),
        sample_time_s=sample_time_s,
        precision=precision,
        progress=progress,
    )
