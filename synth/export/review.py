"""`--to certificate`: the certificate with its verifier, which runs without synth."""

import ast
import sys
from collections.abc import Iterator, Mapping
from importlib.metadata import packages_distributions, version
from pathlib import Path

from synth.base.errors import InputError
from synth.export.archive import zipped
from synth.export.job import Job
from synth.export.rendering import render
from synth.files.atomic import to_json

NAME = "synth_certificate"
_PROGRAM = "synth.certificate.check.review"
_ROOT = Path(__file__).parents[2]
_PACKAGE = '"""Of synth, only the verifier and what it imports."""\n'


def review_files(job: Job) -> dict[str, bytes]:
    if (certificate := job.status.certificate) is None:
        raise InputError(
            "this design has no certificate. Export the result of `synthesise` or `run`."
        )
    sources, libraries = imported_by(_PROGRAM)
    members = {
        "README.txt": render("review.txt", job, claims=certificate.claims),
        "requirements.txt": "".join(f"{line}\n" for line in _requirements(libraries)),
        "verify.py": render("verify.py", job, program=_PROGRAM),
        "design.json": to_json(job.design.to_document()) + "\n",
        "certificate.json": to_json(certificate.to_document()) + "\n",
        "synth/__init__.py": _PACKAGE,
        **sources,
    }
    return {f"{NAME}.zip": zipped({f"{NAME}/{name}": text for name, text in members.items()})}


def imported_by(module: str) -> tuple[Mapping[str, str], set[str]]:
    """The sources that it reaches by their paths, and the libraries without which they do not load.

    A library that only a function imports is one for reading a problem's files. A design holds
    what those gave.
    """
    sources, libraries, waiting = dict[str, str](), set[str](), [module]
    while waiting:
        name = waiting.pop()
        if name == "synth" or not (path := _source_of(name)) or path in sources:
            continue
        sources[path] = (_ROOT / path).read_text(encoding="utf-8")
        waiting.append(name.rpartition(".")[0])
        for other, at_the_top in _imports(ast.parse(sources[path])):
            if (package := other.partition(".")[0]) == "synth":
                waiting.append(other)
            elif at_the_top and package not in sys.stdlib_module_names:
                libraries.add(package)
    return dict(sorted(sources.items())), libraries


def _source_of(name: str) -> str | None:
    """None for a name inside a module."""
    *folders, last = name.split(".")
    folder = _ROOT.joinpath(*folders)
    present = {entry.name for entry in folder.iterdir()} if folder.is_dir() else set()
    ends = {last: f"{last}/__init__.py", f"{last}.py": f"{last}.py"}  # in any file system's case
    return next(
        ("/".join([*folders, end]) for entry, end in ends.items() if entry in present), None
    )


def _imports(node: ast.AST, at_the_top: bool = True) -> Iterator[tuple[str, bool]]:
    match node:
        case ast.Import(names):
            yield from ((each.name, at_the_top) for each in names)
        case ast.ImportFrom(str(module), names):
            yield module, at_the_top
            yield from ((f"{module}.{each.name}", at_the_top) for each in names)
        case ast.If(ast.Name("TYPE_CHECKING")):
            pass
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _imports(child, at_the_top and not isinstance(node, ast.FunctionDef))


def _requirements(libraries: set[str]) -> list[str]:
    """From the versions that are running."""
    providers = packages_distributions()
    names = {providers[library][0] for library in libraries} - {"pydantic_core"}  # pydantic pins it
    return sorted(f"{name}>={version(name)}" for name in names)
