"""Whether a collector, as written, is one that can be solved."""

from collections.abc import Iterable, Mapping, Sequence

PCC = "pcc"


class Clusters:
    """Nodes grouped by the branches joined so far (union-find)."""

    def __init__(self, pairs: Iterable[tuple[str, str]] = ()) -> None:
        self._parent: dict[str, str] = {}
        for start, end in pairs:
            self.join(start, end)

    def root(self, node: str) -> str:
        """One name for the whole group: the PCC's if that is in it."""
        while (parent := self._parent.get(node, node)) != node:
            self._parent[node] = self._parent.get(parent, parent)
            node = parent
        return node

    def join(self, start: str, end: str) -> bool:
        """Merge two groups. False if they were one already, so that this branch closes a loop."""
        keep, drop = sorted((self.root(start), self.root(end)), key=lambda node: node != PCC)
        self._parent[drop] = keep
        return keep != drop


def _respelling(cut_off: str, nodes: Sequence[str], connected: Clusters) -> str | None:
    """The fix, if only the letter case parts this node's group from another. `nodes` start with
    the spellings that are to stay."""
    first: dict[str, str] = {}
    for typed in nodes:
        meant = first.setdefault(typed.casefold(), typed)
        groups = {connected.root(typed), connected.root(meant)}
        if len(groups) == 2 and connected.root(cut_off) in groups:
            return f'letter case matters in a node\'s name, so write "{meant}" for "{typed}"'
    return None


def check_topology(
    unit_nodes: Mapping[str, str],
    branches: Sequence[tuple[str, str, complex, float]],
    shunt_nodes: Sequence[str],
) -> None:
    """Raise ValueError unless all is connected to the PCC and every loop has reactance.

    A branch is its two nodes, its impedance and its charging.
    """
    connected = Clusters((start, end) for start, end, *_ in branches)
    ends = (node for start, end, *_ in branches for node in (start, end))
    nodes = list(dict.fromkeys([PCC, *unit_nodes.values(), *ends, *shunt_nodes]))

    def require_connected(node: str, fault: str, fix: str) -> None:
        if connected.root(node) != PCC:
            raise ValueError(f'{fault} to "{PCC}"; {_respelling(node, nodes, connected) or fix}')

    for name, node in unit_nodes.items():
        fix = f'add a [[branch]], or set node = "{PCC}"'
        require_connected(node, f'unit "{name}": no branch leads from its node "{node}"', fix)
    for number, node in enumerate(shunt_nodes, start=1):
        fault = f'shunt {number}: no branch leads from its node "{node}"'
        require_connected(node, fault, "check the name")
    has_shunts = bool(shunt_nodes) or any(charging for *_, charging in branches)
    without_reactance = Clusters()
    for number, (start, end, impedance, _) in enumerate(branches, start=1):
        place = f'branch {number} (from "{start}" to "{end}")'
        if start == end:
            raise ValueError(f"{place}: both ends are the same node; correct one")
        require_connected(start, f"{place}: is not connected", "check the node names")
        if has_shunts and impedance.real and not impedance.imag:
            raise ValueError(
                f"{place}: has no reactance, which a plant with shunts or cable capacitance needs "
                "in every branch; give it one"
            )
        if impedance.imag == 0 and not without_reactance.join(start, end):
            raise ValueError(
                f"{place}: closes a zero-impedance loop, or one without reactance; "
                "give it an x_pu above 0"
            )
