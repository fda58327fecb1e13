"""The records of a PSS/E DYR file, by the machine that each is for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from synth.base.errors import InputError
from synth.emt.cases.records import Liberties, Record, split_fields, unquoted

ROTOR, EXCITER, GOVERNOR, STABILISER, CONVERTER = (
    "machine",
    "exciter",
    "governor",
    "stabiliser",
    "converter",
)
# By how PSS/E's library names them.
_ROLES = {
    CONVERTER: r"REGC|REGFM|WT\dG|PVG|DERA|CBEST|CSVGN|CSTAT|SVSMO",
    ROTOR: r"GEN(?!BCK)|CIMTR|FRECHG",
    STABILISER: r"PSS|STAB|IEEEST|IEE2ST|ST2CUT|IVOST|OSTB|PTIST|BEPSST",
    EXCITER: r"EX|ES[ADTU]|IEEE[TX]|IEET|IEEX|SEXS|SCRX|(AC|DC|ST)\d|URST|URHI|REXS|BBSEX|BUDCZ"
    r"|CELIN|EMAC",
    GOVERNOR: r".*GOV|IEEEG|IEESGO|GAST|HYG|WSIEG|WSHY|URGS|URCSCT|TURCZT|TWDM|CRCMGV|WPIDHY",
}
_USERS_ROLES = {"1": ROTOR, "3": STABILISER, "4": EXCITER, "5": GOVERNOR, "101": CONVERTER}


@dataclass(frozen=True)
class Model:
    name: str
    record: Record

    def values(self, names: str) -> dict[str, float]:
        """By these names. One that is called _ is passed over."""
        keys, fields = names.split(), self.record.fields[3:]
        if len(fields) != len(keys):
            fix = "complete it" if len(fields) < len(keys) else "is its closing / missing?"
            raise self.record.error(f"it has {len(fields)} values, and needs {len(keys)}; {fix}")
        return {k: self.record.number(n, "", k) for n, k in enumerate(keys, start=3) if k != "_"}


Models = dict[tuple[int, str], dict[str, Model]]  # by bus and id, and then by role


def read_models(text: str, path: Path, liberties: Liberties) -> Models:
    models: Models = {}
    records = list(_records(text, path))
    if not any(record.fields[0].isdecimal() and record.kind != "DYR" for record in records):
        raise InputError(f"{path}: has no record of a model. Name the case's DYR file as dynamics.")
    for record in records:
        name, role = record.kind, _role(record.kind)
        if name == "USRMDL":
            name, role = record.field(3, name), _USERS_ROLES.get(record.field(4, ""))
        if not (role and record.fields[0].isdecimal()):
            liberties.add(f"{name} is ignored, on the DYR's lines", record.line)
            continue
        own = models.setdefault((int(record.fields[0]), record.field(2, "1")), {})
        if role in own:
            what = "A later record for the same part replaces the one on the DYR's lines"
            liberties.add(what, own[role].record.line)
        own[role] = Model(name, record)
    return models


def _role(name: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if re.match(pattern, name)), None)


def _records(text: str, path: Path) -> Iterator[Record]:
    """Each runs up to a slash. What follows that on its line is a comment."""
    fields: list[str] = []
    start = 0

    def record() -> Record:
        name = unquoted("".join(fields[1:2]))
        return Record(
            path, start, name if re.fullmatch(r"[A-Z]\w{1,15}", name) else "DYR", [fields]
        )

    for number, line in enumerate(text.split("\n"), start=1):
        if line.lstrip().startswith(("@!", "//")):
            continue
        more, ends = split_fields(line)
        start = start if fields else number
        fields += filter(None, more)
        if ends and fields:
            yield record()
            fields = []
    if fields:
        raise record().error("it has no closing /, so the file is cut off; copy it again")
