"""One function for each command. Its docstring is its help, and it returns whether all holds."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from synth import api
from synth.base.wording import listed
from synth.certificate.check.model import OVER_RANGE
from synth.cli import terminal


def init(arguments: Namespace) -> bool:
    """Write a commented example file."""
    path = api.init(arguments.source, arguments.example, force=arguments.force)
    terminal.say(f"Wrote {path}.")
    return True


def run(arguments: Namespace) -> bool:
    """Design, certify, confirm in EMT and write a report."""
    with terminal.progress() as progress:
        result = api.run(
            arguments.source, arguments.output, solver=arguments.solver, progress=progress
        )
    terminal.show_outcome(result._outcome)
    if result.remedy:
        terminal.say(f"The problem with that change: {arguments.output / 'cured.toml'}")
    terminal.say(f"Report: {arguments.output / 'report.html'}")
    return result.holds


def design(arguments: Namespace) -> bool:
    """Design and certify, without simulating."""
    with terminal.progress() as progress:
        result = api.synthesise(
            arguments.source, arguments.output, solver=arguments.solver, progress=progress
        )
    terminal.show_outcome(result._outcome)
    terminal.say(f"Wrote design.json and certificate.json in {arguments.output}.")
    return result.holds


def verify(arguments: Namespace) -> bool:
    """Check a certificate, and that design.json is what it certifies."""
    with terminal.progress() as progress:
        verification = api.verify(arguments.source, progress=progress)
    claims, required = verification.claims, arguments.require or ()
    missed = [name for name in required if not any(c.name == name and c.proved for c in claims)]
    if verification.faults:
        terminal.headline("The certificate fails its check", "; ".join(verification.faults), False)
        return False
    terminal.show_claims(claims)
    for claim in claims:
        if claim.proved and claim.name == OVER_RANGE:
            terminal.say(claim.statement)
    if withdrawn := listed(verification.withdrawn):
        why = f"with exact sampling, {withdrawn} holds only as said above; design it again"
        terminal.headline("The certificate claims too much", why, False)
    elif verification.holds:
        terminal.headline("The certificate is valid", "every claim was checked again", True)
    else:
        terminal.headline("The design is not certified", "its certificate rightly says so", False)
    if reworded := listed(verification.reworded, len(claims)):
        terminal.say(
            f"The sentences of {reworded} in certificate.json are not this version's, and were "
            "not checked. Go by the manual and by what is said here."
        )
    for remedy in {claim.evidence.get("cure") for claim in verification.claims} - {None}:
        terminal.say(f"The certificate records a remedy: {remedy}.")
    for name in missed:
        is_made = any(claim.name == name for claim in claims)
        why = f"{name} is not proved" if is_made else f"this design has no claim {name}"
        terminal.headline("Required", why, False)
    return verification.holds and not missed


def simulate(arguments: Namespace) -> bool:
    """Run one scenario in EMT, to CSV or, for a name that ends in .cfg or .cff, to COMTRADE."""
    with terminal.progress() as progress:
        trace = api.simulate(
            arguments.source,
            arguments.output,
            design=arguments.design,
            waveforms=arguments.waveforms,
            comtrade_revision=arguments.comtrade_revision,
            progress=progress,
        )
    if divergence := trace.attrs["divergence"]:
        terminal.headline("The run diverged", divergence, False)
    terminal.say(f"Wrote {len(trace):,} samples to {' and '.join(trace.attrs['files'])}.")
    return not divergence


def stress(arguments: Namespace) -> bool:
    """Run large disturbances in EMT: the standard tests, or an operator's suite."""
    return _study(api.stress, arguments.source, suite=arguments.suite)


def scan(arguments: Namespace) -> bool:
    """Measure the admittance at the PCC in EMT, beside the linear model's."""
    return _study(api.scan, arguments.source)


def tune(arguments: Namespace) -> bool:
    """Find the target that meets requirements with the least utilisation."""
    return _study(api.tune, arguments.source, arguments.output, solver=arguments.solver)


def size(arguments: Namespace) -> bool:
    """Find the cheapest fleet that meets a target."""
    return _study(api.size, arguments.source, arguments.output, solver=arguments.solver)


def sweep(arguments: Namespace) -> bool:
    """Design many variants of a problem, in parallel."""
    options = {key: getattr(arguments, key) for key in ("solver", "scheduler", "workers")}
    return _study(api.sweep, arguments.source, arguments.output, **options)


def export(arguments: Namespace) -> bool:
    """Write the controllers as C, as an IEEE/CIGRE library, as an FMU or for MATLAB."""
    with terminal.progress() as progress:
        result = api.load_result(arguments.source, progress=progress)
        progress("Exporting", 0.0)
        files = api.export_controllers(
            result,
            arguments.to,
            arguments.output,
            sample_time_s=arguments.sample_time,
            precision=arguments.precision,
            progress=progress,
        )
    if (certificate := result._outcome.certificate) and certificate.instability:
        terminal.headline("Warning: this design is unstable", certificate.instability, False)
    if result.verdict != "confirmed":
        terminal.headline("Warning: this design is not confirmed", result.reason, False)
    elif (confirmation := result._outcome.confirmation) and confirmation.lacking:
        why = "it was stored before some of today's checks existed; run the problem again"
        terminal.headline("Warning: its confirmation is incomplete", why, False)
    terminal.say(f"Wrote {listed([file.name for file in files])} in {arguments.output}.")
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
