"""The verifier as a program of its own, for a reviewer who has nothing else of synth."""

import argparse
import io
import sys
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from synth.base.errors import SynthError
from synth.base.progress import Progress, silent
from synth.certificate.check.verify import Verification, verify_folder

_WIDTH = 100


def main(arguments: Sequence[str], folder: Path) -> int:
    """0 if the certificate holds, 1 if it does not, and 2 if it cannot be read."""
    parser = argparse.ArgumentParser(description="Decide every claim of certificate.json again.")
    parser.add_argument("folder", nargs="?", type=Path, default=folder, help="default: this one")
    parser.add_argument("--require", metavar="CLAIM", action="append", default=[])
    options = parser.parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows has no Greek letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        found = verify_folder(options.folder, _stages() if sys.stderr.isatty() else silent)
    except SynthError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    missed = found.lacking(options.require)
    for paragraph in *_account(found), *(f"Required: {why}." for why in missed):
        indent = "    " * paragraph.startswith("  - ")
        print(textwrap.fill(paragraph, _WIDTH, subsequent_indent=indent))
    return int(not found.holds or bool(missed))


def _account(found: Verification) -> Iterator[str]:
    """In the verifier's own sentences, and never in the stored ones."""
    for claim in found.claims:
        verdict = "proved" if claim.proved else f"NOT PROVED, because {claim.reason}"
        yield f"{claim.name}: {verdict}."
        if claim.proved:
            yield claim.statement
            yield from (f"  - {assumption}" for assumption in claim.assumptions)
        yield ""
    for each in found.constraints:
        yield f"{'Kept' if each.holds else 'BROKEN'}: {each.text}."
    yield from (f"Not checked, since no file states it: {name}." for name in found.unchecked)
    yield "{}: {}.".format(*found.conclusion)
    if unproved := [claim.name for claim in found.claims if not claim.proved]:
        yield f"Not proved: {', '.join(unproved)}."


def _stages() -> Progress:
    seen = set[str]()

    def show(doing: str, _fraction: float) -> None:
        if doing not in seen:
            seen.add(doing)
            print(f"{doing}…", file=sys.stderr)

    return show
