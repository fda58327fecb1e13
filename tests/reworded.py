"""What synth decides about a few inputs, without any sentence.

As a script, it rewords every sentence first and prints that. Its argument is a folder for results.
"""

import ast
import json
import re
import sys
from importlib.machinery import SourceFileLoader
from itertools import count
from pathlib import Path

TESTS = Path(__file__).parent
PACKAGE = TESTS.parent / "synth"
# Their strings are the words of file formats, of other libraries' errors, and lists of fields.
READ_BY_MACHINES = (
    *("files/", "problem/", "grid/cases/"),
    *("export/", "emt/kernel/", "emt/machines.py"),
)
VERDICTS = ("not confirmed", "not certified")
WORDS = re.compile(r"[a-z]{2} [a-z]{2}")


class Garbler(ast.NodeTransformer):
    numbers = count()

    def visit_ClassDef(self, node):
        is_of_identifiers = any(ast.unparse(base) == "Identifier" for base in node.bases)
        return node if is_of_identifiers else self.generic_visit(node)

    def visit_keyword(self, node):
        return node if node.arg == "loc" else self.generic_visit(node)  # matplotlib's words

    def visit_Constant(self, node):
        if isinstance(node.value, str) and WORDS.search(node.value) and node.value not in VERDICTS:
            node.value = re.sub("(?<=[a-z]) (?=[a-z])", f" {next(self.numbers)} ", node.value)
        return node


def garble():
    usual = SourceFileLoader.get_code

    def get_code(loader, name):
        path = Path(loader.path)
        if not path.is_relative_to(PACKAGE):
            return usual(loader, name)
        tree = ast.parse(path.read_bytes())
        if not path.relative_to(PACKAGE).as_posix().startswith(READ_BY_MACHINES):
            tree = Garbler().visit(tree)
        return compile(tree, path, "exec")

    SourceFileLoader.get_code = get_code


def of_result(result):
    checks, remedy = result.checks, result._outcome.remedy
    return {
        "verdict": result.verdict,
        "proved": result.proved,
        "checks": dict(zip(checks.index, checks["passed"].tolist(), strict=True)),
        "remedied": remedy and remedy.problem and remedy.problem.to_document(),
    }


def decisions(scratch):
    import synth
    from synth.files.reading import read_document

    found = {}
    for name in "format-1/star", "format-2/star", "withdrawn":
        found[name] = of_result(synth.load_result(TESTS / "stored" / name))
    drained = read_document(TESTS / "faults/headroom-in-kilowatts/problem.toml")
    wind = {"name": "wind", "rating_mva": 50, "headroom_mw": 10, "source_lag_s": 2}
    units = [drained["unit"][0] | {"headroom_mw": 90}, wind | {"dc_capacitance_s": 0.01}]
    drained |= {"unit": units, "design": {"order": 2}}
    drained["disturbance"]["horizon_s"] = 2
    for name, problem in (
        ("drained", drained),
        ("slips", TESTS / "faults/pole-slip-unnoticed/problem.toml"),
    ):
        result = synth.run(problem, scratch / name)
        found[name] = of_result(result) | {"reason": result.reason}
    candidates = read_document(TESTS / "explore/format-1/sizing.toml") | {"design": {"order": 4}}
    sizing = synth.size(candidates, scratch / "sized")
    return found | {"sizing": [sizing.holds, sizing.design.problem.to_document()]}


if __name__ == "__main__":
    sys.path.insert(0, str(TESTS.parent))
    garble()
    print(json.dumps(decisions(Path(sys.argv[1]))))
