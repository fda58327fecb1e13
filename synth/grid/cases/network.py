"""A case's buses, branches, loads and shunts as the tables of a grid."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, pairwise, product
from typing import Any

from synth.grid import parts
from synth.grid.cases.records import Assumptions, Layout, Record
from synth.problem.topology import Clusters

Row = dict[str, Any]  # one part, as the library gives it
LEAST_R_OVER_X = 1e-6  # without any loss, a dc offset in a loop would never decay


class CaseNetwork:
    """Only the largest connected part is kept."""

    def __init__(self, tables: dict[str, Any], layout: Layout, assumptions: Assumptions) -> None:
        self.tables, self.layout, self.assumptions = tables, layout, assumptions
        self.base_mva = float(tables["base_mva"])
        self.buses = {bus["id"]: bus for bus in tables["buses"] if bus["kind"] != "ISOLATED"}
        self._shunts: list[tuple[int, complex]] = []
        self.branches = [*self._branches(), *self._switches()]
        self.transformers = list(self._three_windings())
        self._keep_largest_part()
        self._list_what_is_negative()
        # A case that was never solved has one angle everywhere.
        self.is_solved = len({bus["va"] for bus in self.buses.values()}) > 1

    def records(self, *kinds: str) -> list[Record]:
        return [record for record in self.layout.records if record.kind in kinds]

    def is_live(self, row: Row, kind: str, name: object) -> bool:
        if not (live := row["in_service"] and row["bus"] in self.buses):
            self.assumptions.add(f"These {kind} are out of service", name)
        return bool(live)

    def held_bus(self, own: int, remote: int) -> int:
        if remote and remote not in self.buses:
            self.assumptions.add("A remote bus is not in service, so its own is held, at bus", own)
        return remote if remote in self.buses else own

    def loads(self) -> Iterator[parts.Load]:
        for row in self.tables["loads"]:
            if self.is_live(row, "loads", place := f"bus {row['bus']}"):
                extras = row["extras"]
                if extras.get("psse_pdgen") or extras.get("psse_qdgen"):
                    fate = "netted into its load" if extras.get("psse_flagstatus") else "off"
                    self.assumptions.add(f"Distributed generation is {fate}", place)
                yield self._voltage_dependent_load(row)

    def shunts(self) -> Iterator[parts.GridShunt]:
        """One for the coils of each bus, and one for the rest."""
        for record in self.records("switched shunt"):
            self.assumptions.add("Switched shunts stay as they are", f"bus {record.fields[0]}")
        own = [
            (row["bus"], complex(row["g"], row["b"]) / self.base_mva)
            for row in self.tables["shunts"]
            if self.is_live(row, "shunts", f"bus {row['bus']}")
        ]
        totals: dict[tuple[int, bool], complex] = {}
        for bus, y in (*own, *self._shunts):
            totals[bus, y.imag < 0] = totals.get((bus, y.imag < 0), 0) + y
        for (bus, _), y in totals.items():
            if abs(y) > 1e-12 and bus in self.buses:
                loss = y.real or max(-y.imag, 0) * LEAST_R_OVER_X
                yield parts.GridShunt(bus=bus, g_pu=loss, b_pu=y.imag * (abs(y.imag) > 1e-12))

    def guesses(self) -> Iterator[parts.FirstGuess]:
        if self.is_solved:
            for n, bus in self.buses.items():
                yield parts.FirstGuess(bus=n, voltage_pu=self.voltage(n), angle_deg=bus["va"])

    def voltage(self, bus: int) -> float:
        stored = float(self.buses[bus]["vm"])
        return stored if 0.5 <= stored <= 1.5 else 1.0

    def _voltage_dependent_load(self, row: Row) -> parts.Load:
        """The library's p and q are the whole load at 1 pu."""
        values, model = {"p_pu": row["p"], "q_pu": row["q"]}, row.get("voltage_model") or {}
        for axis, part in product("pq", ("current", "impedance")) if model else ():
            values[f"{part}_{axis}_pu"] = model[f"{axis}_constant_{part}"]
            values[f"{axis}_pu"] -= values[f"{part}_{axis}_pu"]
        return parts.Load(bus=row["bus"], **{key: x / self.base_mva for key, x in values.items()})

    def _branches(self) -> Iterator[parts.GridBranch]:
        """Charging is what both ends have. The rest, such as a line's reactor, is the bus's."""
        records = [r for r in self.records("branch", "transformer") if len(r.rows) < 5]
        for row, record in zip(self.tables["branches"], records, strict=True):
            ends, ratio = (row["from"], row["to"]), row["tap"] or 1.0
            shunts = row.get("charging") or {"b_fr": row["b"] / 2, "b_to": row["b"] / 2}
            at_ends = [complex(shunts.get(f"g_{e}", 0), shunts[f"b_{e}"]) for e in ("fr", "to")]
            half_b = max(min(y.imag for y in at_ends), 0)
            closed = self._is_closed(row["in_service"], ends)
            values = {"b_pu": 2 * half_b, "ratio": ratio, "shift_deg": row["shift"]}
            z = complex(float(row["r"]), float(row["x"]))  # the library writes Infinity as text
            with record.blamed():
                yield _branch(ends, z, closed, **values)
            if closed:
                rests = (at_ends[0] - 1j * half_b) / ratio**2, at_ends[1] - 1j * half_b
                self._shunts += zip(ends, rests, strict=True)
            if (row.get("control") or {}).get("enabled"):
                self.assumptions.add("Tap changers stay as they are", _name(ends))

    def _switches(self) -> Iterator[parts.GridBranch]:
        records = self.records("system switching device")
        for row, record in zip(self.tables["switches"], records, strict=True):
            ends, reactance = (row["from"], row["to"]), record.number(3, "1e-4", "X")
            with record.blamed():
                yield _branch(ends, 1j * reactance, self._is_closed(row["closed"], ends))

    def _three_windings(self) -> Iterator[parts.ThreeWinding]:
        """With one winding out of service, it joins the branches."""
        records = [record for record in self.records("transformer") if len(record.rows) == 5]
        for stored, record in zip(self.tables["transformers_3w"], records, strict=True):
            row = stored.get("value", stored)
            buses, ratios, shifts = (
                tuple(winding[key] for winding in row["windings"])
                for key in ("bus", "tap", "shift")
            )
            states = row["extras"].get("winding_in_service", [True] * 3)
            live = [
                k for k in range(3) if row["in_service"] and states[k] and buses[k] in self.buses
            ]
            if len(live) < 3:
                dead = (bus for k, bus in enumerate(buses) if k not in live)
                place = f"{_name(buses)} at {' and '.join(map(str, dead))}"
                self.assumptions.add("These windings are out of service", place)
            if any((row["windings"][k].get("control") or {}).get("enabled") for k in live):
                self.assumptions.add("Tap changers stay as they are", _name(buses))
            if len(live) > 1:
                k = live[0]
                self._shunts.append((buses[k], complex(row["mag_g"], row["mag_b"])))
            z = [complex(pair["r"], pair["x"]) for pair in row["z"]]
            with record.blamed():
                if len(live) == 3:
                    r, x = tuple(each.real for each in z), tuple(each.imag for each in z)
                    lossy = r if any(r) else tuple(LEAST_R_OVER_X * abs(each) for each in x)
                    values = {"r_pu": lossy, "x_pu": x, "equivalent": True}
                    whole = values | {"buses": buses, "ratio": ratios, "shift_deg": shifts}
                    yield parts.ThreeWinding.model_validate(whole)
                for a, b in combinations(live, 2) if len(live) == 2 else ():
                    turns = {"ratio": ratios[a] / ratios[b], "shift_deg": shifts[a] - shifts[b]}
                    impedance = z[a if b == a + 1 else 2] * ratios[b] ** 2
                    self.branches.append(_branch((buses[a], buses[b]), impedance, True, **turns))

    def _is_closed(self, stated: bool, ends: tuple[int, int]) -> bool:
        if not (closed := stated and self.buses.keys() >= set(ends)):
            self.assumptions.add("These branches are out of service", _name(ends))
        return closed

    def _keep_largest_part(self) -> None:
        every: list[parts.GridBranch | parts.ThreeWinding] = [*self.branches, *self.transformers]
        joins = (pair for part in every if part.in_service for pair in pairwise(part.buses))
        joined = Clusters((str(a), str(b)) for a, b in joins)
        sizes = Counter(joined.root(str(bus)) for bus in self.buses)
        main = max(sizes, key=sizes.__getitem__, default=None)
        self.buses = {n: bus for n, bus in self.buses.items() if joined.root(str(n)) == main}
        for number in (bus["id"] for bus in self.tables["buses"] if bus["id"] not in self.buses):
            self.assumptions.add("These buses are cut off, and left out with all on them", number)
        self.branches = [b for b in self.branches if self.buses.keys() >= set(b.buses)]
        self.transformers = [t for t in self.transformers if t.buses[0] in self.buses]

    def _list_what_is_negative(self) -> None:
        resistance = "A negative resistance acts only near the nominal frequency"
        reactance = "A negative reactance is a series capacitor"
        for branch in (branch for branch in self.branches if branch.in_service):
            for what, value in (resistance, branch.r_pu), (reactance, branch.x_pu):
                if value < 0:
                    self.assumptions.add(what, _name(branch.buses))
        for part in self.transformers:
            for what, pairs in (resistance, part.r_pu), (reactance, part.x_pu):
                if not parts.is_passive(pairs):
                    self.assumptions.add(what, f"in the star of {_name(part.buses)}")


def _name(buses: tuple[int, ...]) -> str:
    return "-".join(map(str, buses))


def _branch(ends: tuple[int, int], z: complex, closed: bool, **values: float) -> parts.GridBranch:
    """A tie gets its own loss later."""
    r_pu = z.real or (LEAST_R_OVER_X * abs(z.imag) if abs(z.imag) > parts.TIE_PU.imag else 0.0)
    table = {"from": ends[0], "to": ends[1], "r_pu": r_pu, "x_pu": z.imag}
    return parts.GridBranch.model_validate(
        table | values | {"in_service": closed, "equivalent": True}
    )
