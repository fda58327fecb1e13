"""The commands and their arguments."""

import argparse
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import get_args

from synth.api import ComtradeRevision, Solver
from synth.certificate.check.model import ClaimName
from synth.cli import commands
from synth.files.examples import DEFAULT, examples, rule_sets


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="synth",
        description="Certified controllers for grid-forming converter fleets, confirmed in EMT.",
        epilog='Exit status: 0 holds, 1 a clean "no", 2 bad input. Try: synth init fleet.toml',
    )
    parser.add_argument("--version", action="version", version=f"synth {version('gfm-synth')}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(
        command: Callable[..., bool], source: str, output: str | None = None
    ) -> argparse.ArgumentParser:
        """A command is named and described by its function."""
        text = command.__doc__
        sub = subparsers.add_parser(
            command.__name__, help=text, description=text, allow_abbrev=False
        )
        sub.set_defaults(command=command)
        sub.add_argument("source", metavar=source, type=Path)
        if output:
            sub.add_argument(
                "-o", "--output", metavar=output, type=Path, required=True, help="where to write"
            )
        return sub

    init = add(commands.init, "FILE")
    init.add_argument(
        "--example", default=DEFAULT, metavar="NAME", help=", ".join(examples() | rule_sets())
    )
    init.add_argument("--force", action="store_true", help="replace FILE if it exists")

    solving = [add(commands.run, "PROBLEM", "DIR"), add(commands.design, "PROBLEM", "DIR")]
    solving[0].add_argument(
        "--seed", metavar="N", type=int, default=0, help="of the search over an envelope"
    )
    add(commands.verify, "DIR").add_argument(
        "--require",
        metavar="CLAIM",
        action="append",
        type=str.lower,
        choices=list(map(str, ClaimName)),
        help="exit with 1 unless this claim is proved; it may be repeated. One of: %(choices)s",
    )

    simulate = add(commands.simulate, "SCENARIO", "FILE")
    simulate.add_argument("--design", metavar="DIR", type=Path, help="the fleet to simulate")
    simulate.add_argument("--waveforms", action="store_true", help="also keep the three phases")
    simulate.add_argument(
        "--comtrade-revision", type=int, choices=get_args(ComtradeRevision), help="default: 2013"
    )

    stress = add(commands.stress, "DIR")
    stress.add_argument(
        "--suite",
        metavar="NAME",
        help="aemo, ercot, miso, prc-029, nordic-fcr-n, nordic-fcr-d, rules for the design's own, "
        "or a file of tests or of rules",
    )
    add(commands.scan, "DIR")

    solving += [add(study, "FILE", "DIR") for study in (commands.tune, commands.size)]
    solving.append(sweep := add(commands.sweep, "FILE", "DIR"))
    cluster = sweep.add_mutually_exclusive_group()
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    cluster.add_argument("--workers", metavar="N", type=int, help="default: one for each core")

    export = add(commands.export, "DIR", "OUT")
    export.add_argument("--to", choices=("c", "dll", "fmu", "mat", "certificate"), required=True)
    export.add_argument(
        "--sample-time", dest="sample_time_s", metavar="SECONDS", type=float, help="default: 50e-6"
    )
    export.add_argument("--precision", choices=("double", "single"), default="double")

    for sub in solving:
        sub.add_argument("--solver", type=str.lower, choices=get_args(Solver), default="clarabel")
    return parser
