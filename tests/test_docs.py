"""The manual's `sh` and `python` blocks run, in order, in an empty folder for each page.

A `toml` or `csv` block whose fence names a file, as in ```toml fleet.toml, is saved there first.
Pages that use the tutorial's design run after it, in its folder.
"""

import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pytest

from synth.cli import main

ROOT = Path(__file__).parent.parent
PAGES = sorted(ROOT.glob("docs/*.md"))
CONTINUED_BY = {"tutorial.md": ("stress-and-scan.md", "export.md")}
_BLOCK = re.compile(r"^```(\w+) *(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^synth (?!init)(.*)\n", re.MULTILINE)


def blocks(page):
    return _BLOCK.findall(page.read_text(encoding="utf-8"))


def run_commands(text):
    """synth's own run in this process, to spare their start. `init` shows that it is installed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    parts = _COMMAND.split(text)
    for others, command in zip(parts[::2], [*parts[1::2], None], strict=True):
        subprocess.run(["sh", "-ec", others], env=os.environ | {"PATH": path}, check=True)
        assert command is None or main(shlex.split(command, comments=True)) == 0, command


def runnable():
    continuations = {name for names in CONTINUED_BY.values() for name in names}
    for page in (page for page in PAGES if page.name not in continuations):
        names = (page.name, *CONTINUED_BY.get(page.name, ()))
        steps = [block for name in names for block in blocks(page.with_name(name))]
        code = "".join(text for kind, _, text in steps if kind in ("sh", "python"))
        marks = [pytest.mark.needs(name) for name in ("gcc",) if f"{name} " in code]
        if code:
            yield pytest.param(steps, id="+".join(names), marks=[pytest.mark.needs("sh"), *marks])


@pytest.mark.parametrize("steps", list(runnable()))
def test_the_code_of_a_page_runs(steps, tmp_path, capsys, sharing_designs):
    variables = {}  # a page's Python blocks share them
    with chdir(tmp_path), sharing_designs():
        for language, file, text in steps:
            if file:
                Path(file).write_text(text, encoding="utf-8")
            elif language == "sh":
                run_commands(text)
            elif language == "python":
                exec(text, variables)
    printed = capsys.readouterr().out
    quoted = "".join(text for kind, _, text in steps if kind == "text")
    for claims in re.findall(r"^Proved: .*", quoted, re.MULTILINE):
        assert claims in printed


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = _BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES if f"docs/{page.name}" not in readme] == []
