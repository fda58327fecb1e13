"""A result's charts as matplotlib figures."""

from collections.abc import Iterator, Mapping

from matplotlib.figure import Figure

from synth.base.errors import InputError
from synth.base.wording import listed
from synth.report.chart import Chart
from synth.report.contents import Contents
from synth.report.images import chart_figure

_OF_RUNS = ("run", "response", "dips", "tracking", "limits", "power", "inertia and droops")


class NoSuchFigure(InputError, KeyError):
    __str__ = Exception.__str__  # a KeyError would quote it


class Figures(Mapping[str, Figure]):
    """By name. Each is drawn when it is first asked for, and then kept with any changes to it."""

    def __init__(self, contents: Contents | None) -> None:
        self._contents, self._drawn = contents, dict[str, Figure]()
        self._names = list(contents.charts()) if contents else []

    def __getitem__(self, name: str) -> Figure:
        if self._contents is None:
            raise NoSuchFigure("there is no design, and so no figure.")
        if name not in self._names:
            has_runs = any(known.startswith("run:") for known in self._names)
            hint = " Only `run` makes traces, and they are not stored."
            raise NoSuchFigure(
                f'there is no figure "{name}"; choose from {listed(self._names, 30)}.'
                + hint * (not has_runs and str(name).startswith(_OF_RUNS))
            )
        if name not in self._drawn:
            chart = self._contents.charts()[name]()
            self._drawn[name] = chart_figure(chart or Chart(name, "There is nothing to draw.", []))
        return self._drawn[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<Figures {self._names}>"
