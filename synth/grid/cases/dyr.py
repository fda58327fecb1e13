"""The records of a PSS/E DYR file, by the machine that each is for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

from synth.base.errors import InputError
from synth.grid.cases.blocks import Keys, Say
from synth.grid.cases.models import CONVERTER, EXCITER, GOVERNOR, MODELS, NEAREST, ROTOR, STABILISER
from synth.grid.cases.records import Assumptions, Record, split_fields, unquoted
from synth.grid.cases.stabilisers import is_switched_off

# Of the models that are not in MODELS, by how PSS/E's library names them.
_ROLES = {
    CONVERTER: r"REGC|REGFM|WT\dG|PVG|DERA|CBEST|CDSMS|CSMES|CSVGN|CSTAT|SVSMO",
    ROTOR: r"GEN(?!BCK)|CGEN|CIMTR|FRECHG",
    STABILISER: r"PSS|STAB|IEE2ST|ST2CUT|IVOST|OSTB|PTIST|BEPSST",
    EXCITER: r"EX|ES(AC|DC|ST|UR)|IEEE?[TX]|(AC|DC|ST)\d|URST|URHI|REXS|BBSEX|BUDCZ|CELIN|EMAC"
    r"|IVOEX|OEX\d",
    GOVERNOR: r".*GOV|IEEEG|IEESGO|GAST|HYG|H6E|IVOGO|WSIEG|WSHY|URGS|URCSCT|TURCZT|TWDM|CRCMGV"
    r"|WPIDHY",
}
_NAME = r"[A-Z]\w{1,15}"
_START = re.compile(rf"""(?i)(?<![\w.])\d+[\s,]+['"]({_NAME}) *['"]""")
_USERS_ROLES = {"1": ROTOR, "3": STABILISER, "4": EXCITER, "5": GOVERNOR, "101": CONVERTER}


@dataclass(frozen=True)
class Model:
    name: str
    role: str
    record: Record

    def converted(self, say: Say, assumptions: Assumptions) -> Keys | None:
        """No keys for a part that is switched off, and None for one that needs a default model."""
        if self.name not in MODELS[self.role]:
            is_off = self.role == STABILISER and is_switched_off(self.name, self.record.fields[3:])
            return {} if is_off else None
        names, convert = MODELS[self.role][self.name]
        values = SimpleNamespace(**self._values(names.split(), assumptions))
        keys = convert(values, lambda what: say(f"{self.name} {what}"))
        if keys and self.name in NEAREST:
            say(f"The values of {self.name} go into {NEAREST[self.name]}")
        return keys

    def _values(self, keys: list[str], assumptions: Assumptions) -> dict[str, float]:
        """By these names. One that is called _ is passed over."""
        if (count := len(self.record.fields[3:])) < len(keys):
            raise self.record.error(f"it has {count} values, and needs {len(keys)}; complete it")
        for n in range(len(keys), count):
            self.record.number(3 + n, "", f"value {n + 1}")
            what = f"{self.name} takes {len(keys)} values, and the further ones are ignored"
            assumptions.add(f"{what}, on the DYR's lines", self.record.line)
        return {k: self.record.number(n, "", k) for n, k in enumerate(keys, start=3) if k != "_"}


Models = dict[tuple[int, str], dict[str, Model]]  # by bus and id, and then by role


def read_models(text: str, path: Path, assumptions: Assumptions) -> Models:
    models: Models = {}
    records = list(_records(text, path, assumptions))
    if not any(record.fields[0].isdecimal() and record.kind != "DYR" for record in records):
        raise InputError(f"{path}: has no record of a model. Name the case's DYR file as dynamics.")
    for record in records:
        name, role = record.kind, _role(record.kind)
        if name == "USRMDL":
            name, role = record.field(3, name), _USERS_ROLES.get(record.field(4, ""))
        if not (role and record.fields[0].isdecimal()):
            assumptions.add(f"{name} is ignored, on the DYR's lines", record.line)
            continue
        own = models.setdefault((int(record.fields[0]), record.field(2, "1")), {})
        if role in own:
            what = "A later record for the same part replaces the one on the DYR's lines"
            assumptions.add(what, own[role].record.line)
        own[role] = Model(name, role, record)
    return models


def _role(name: str) -> str | None:
    known = (role for role, library in MODELS.items() if name in library)
    named = (role for role, pattern in _ROLES.items() if re.match(pattern, name))
    return next(known, None) or next(named, None)


def _records(text: str, path: Path, assumptions: Assumptions) -> Iterator[Record]:
    """Each runs up to a slash. What follows that on its line is a comment."""
    fields: list[str] = []
    start = 0

    def record() -> Record:
        name = unquoted("".join(fields[1:2]))
        whole = Record(path, start, name if re.fullmatch(_NAME, name) else "DYR", [fields])
        # A user's model gives its name after its id, which is further on if it is for a branch.
        for bus, other in pairwise(map(unquoted, fields[6 if name.startswith("USR") else 3 :])):
            if bus.isdecimal() and (other == "USRMDL" or _role(other)):
                raise whole.error(f"it runs into a record of {other}; is its closing / missing?")
        return whole

    for number, line in enumerate(text.split("\n"), start=1):
        if line.lstrip().startswith(("@!", "//")):
            continue
        more, ends = split_fields(line)
        start = start if fields else number
        fields += filter(None, more)
        if ends and fields:
            if (later := _START.search(line.partition("/")[2])) and _role(later[1].upper()):
                what = "A record after a closing / is a comment, and is ignored, on the DYR's lines"
                assumptions.add(what, number)
            yield record()
            fields = []
    if fields:
        raise record().error("it has no closing /, so the file is cut off; copy it again")
