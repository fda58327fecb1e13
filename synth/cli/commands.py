"""One function for each command. Its docstring is its help, and it returns whether all holds.

The parser names each option as the API does, so most are only passed on.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from synth import api
from synth.base.wording import listed
from synth.certificate.check.model import OVER_RANGE
from synth.cli import terminal
from synth.problem.scenario import FAILURE_FILE


def init(source: Path, example: str, force: bool) -> bool:
    """Write a commented example file."""
    path = api.init(source, example, force=force)
    terminal.say(f"Wrote {path}.")
    return True


def run(source: Path, output: Path, solver: api.Solver, seed: int) -> bool:
    """Design, certify, confirm in EMT and write a report."""
    with terminal.progress() as progress:
        result = api.run(source, output, solver=solver, seed=seed, progress=progress)
    terminal.show_outcome(result._outcome)
    if result.remedy:
        terminal.say(f"The problem with that change: {output / 'cured.toml'}")
    if result.failure:
        terminal.say(f"The scenario that shows the failure: {output / FAILURE_FILE}")
    terminal.say(f"Report: {output / 'report.html'}")
    return result.holds


def design(source: Path, output: Path, solver: api.Solver) -> bool:
    """Design and certify, without simulating."""
    with terminal.progress() as progress:
        result = api.synthesise(source, output, solver=solver, progress=progress)
    terminal.show_outcome(result._outcome)
    terminal.say(f"Wrote design.json and certificate.json in {output}.")
    return result.holds


def verify(source: Path, require: list[str] | None) -> bool:
    """Check a certificate, and that design.json is what it certifies."""
    with terminal.progress() as progress:
        verification = api.verify(source, progress=progress)
    claims, missed = verification.claims, verification.lacking(require or ())
    if verification.faults:
        terminal.headline(*verification.conclusion, False)
        return False
    terminal.show_claims(claims)
    for claim in claims:
        if claim.proved and claim.name == OVER_RANGE:
            terminal.say(claim.statement)
    terminal.show_constraints(verification.constraints)
    if unchecked := listed(verification.unchecked, terminal.MOST_ROWS):
        terminal.say(f"Not checked: {unchecked}. No file states what was added in Python.")
    terminal.headline(*verification.conclusion, verification.holds)
    if reworded := listed(verification.reworded, len(claims)):
        terminal.say(
            f"The sentences of {reworded} in certificate.json are not this version's, and were "
            "not checked. Go by the manual and by what is said here."
        )
    for remedy in {claim.evidence.get("cure") for claim in verification.claims} - {None}:
        terminal.say(f"The certificate records a remedy: {remedy}.")
    for why in missed:
        terminal.headline("Required", why, False)
    return verification.holds and not missed


def simulate(source: Path, output: Path, **options: Any) -> bool:
    """Run one scenario in EMT, to CSV or, for a name that ends in .cfg or .cff, to COMTRADE."""
    with terminal.progress() as progress:
        trace = api.simulate(source, output, **options, progress=progress)
    if divergence := trace.attrs["divergence"]:
        terminal.headline("The run diverged", divergence, False)
    terminal.say(f"Wrote {len(trace):,} samples to {' and '.join(trace.attrs['files'])}.")
    return not divergence


def stress(source: Path, suite: str | None) -> bool:
    """Run large disturbances in EMT: the standard tests, or an operator's suite."""
    return _study(api.stress, source, suite=suite)


def scan(source: Path) -> bool:
    """Measure the admittance at the PCC in EMT, beside the linear model's."""
    return _study(api.scan, source)


def tune(source: Path, output: Path, solver: api.Solver) -> bool:
    """Find the target that meets requirements with the least utilisation."""
    return _study(api.tune, source, output, solver=solver)


def size(source: Path, output: Path, solver: api.Solver) -> bool:
    """Find the cheapest fleet that meets a target."""
    return _study(api.size, source, output, solver=solver)


def sweep(source: Path, output: Path, **options: Any) -> bool:
    """Design many variants of a problem, in parallel."""
    return _study(api.sweep, source, output, **options)


def export(source: Path, output: Path, **options: Any) -> bool:
    """Write the controllers as C, an IEEE/CIGRE library, an FMU or a MAT-file, or their proof."""
    with terminal.progress() as progress:
        result = api.load_result(source, progress=progress)
        progress("Exporting", 0.0)
        files = api.export_controllers(result, output=output, **options, progress=progress)
    if (certificate := result._outcome.certificate) and certificate.instability:
        terminal.headline("Warning: this design is unstable", certificate.instability, False)
    if result.verdict != "confirmed":
        terminal.headline("Warning: this design is not confirmed", result.reason, False)
    elif (confirmation := result._outcome.confirmation) and confirmation.lacking:
        why = "it was stored before some of today's checks existed; run the problem again"
        terminal.headline("Warning: its confirmation is incomplete", why, False)
    terminal.say(f"Wrote {listed([file.name for file in files])} in {output}.")
    return True


def _study(study: Callable[..., Any], *paths: Any, **options: Any) -> bool:
    """The last path is the folder that gets the results."""
    with terminal.progress() as progress:
        result = study(*paths, **options, progress=progress)
    terminal.say(result.summary)
    if len(result.table):
        terminal.show_table(list(result.table.columns), result.table.itertuples(index=False))
    terminal.say(f"The results are in {paths[-1]}.")
    return bool(result.holds)
