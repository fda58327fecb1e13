"""A tuning as pictures: the responses against their limits, and the map of targets."""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from synth.emt.kernel.watch import ROCOF_WINDOW_S
from synth.explore.tuning.events import LOAD_STEP, Response
from synth.explore.tuning.linear_plant import Prediction, Target
from synth.explore.tuning.model import TuningFile
from synth.explore.tuning.requirements import Behaviour, rocof_signal
from synth.explore.tuning.search import Search
from synth.files.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, drawn
from synth.linear.system import Array

_MAP_POINTS = 12


def responses_figure(file: TuningFile, behaviour: Behaviour) -> Figure:
    """A reversed event is drawn mirrored, on top of the stated one."""
    limits = file.requirements
    frequency = "frequency deviation (Hz)"
    signals = {
        frequency: (lambda r: r.frequency_hz, limits.largest_frequency_deviation_hz),
        f"RoCoF over {ROCOF_WINDOW_S:g} s (Hz/s)": (rocof_signal, limits.largest_rocof_hz_per_s),
        "voltage deviation (pu)": (lambda r: r.voltage_pu, limits.largest_voltage_deviation_pu),
        "power from the fleet (MW)": (lambda r: r.power_mva.real, None),
    }
    stepped = behaviour.responses.get(LOAD_STEP, [])
    count = len(signals) * bool(stepped) + len(file.curves)

    def draw(figure: Figure) -> None:
        panels = (figure.add_subplot(ceil(count / 2), min(count, 2), k + 1) for k in range(count))
        for label, (signal, limit) in signals.items() if stepped else ():
            panel = _traces(next(panels), stepped, [signal(r) for r in stepped], label)
            panel.set_title("Load step")
            first = signal(stepped[0])
            side = np.sign(first[np.abs(first).argmax()])
            if limit:
                panel.axhline(side * limit, color=RED, linestyle="--")
            if label == frequency and (steady := limits.largest_steady_deviation_hz):
                end_s = stepped[0].time_s[-1]
                panel.plot([0.5 * end_s, end_s], [side * steady] * 2, "--", color=RED)
        for curve in file.curves:
            responses = behaviour.responses[f'"{curve.name}"']
            powers = [response.power_mva.real for response in responses]
            panel = _traces(next(panels), responses, powers, "power from the fleet (MW)")
            panel.set_title(f"{curve.name}: {curve.frequency_change_hz:+g} Hz")
            for bound in filter(None, (curve.least_mw, curve.most_mw)):
                panel.plot(np.array(curve.time_s), bound, ".--", color=RED)
        source = "linear model" if isinstance(behaviour, Prediction) else "EMT"
        figure.suptitle(f"{file.name}: at the PCC ({source}), with the limits dashed")

    return drawn(draw, 8, 0.5 + 2.4 * ceil(count / 2))


def _traces(panel: Axes, responses: list[Response], signals: list[Array], label: str) -> Axes:
    for response, signal, colour in zip(responses, signals, (BLUE, ORANGE), strict=False):
        panel.plot(response.time_s, signal, color=colour, linewidth=1)
    panel.set_xscale("log")
    panel.set(xlabel="time since the event (s)", ylabel=label, xlim=(0.01, None))
    return panel


def map_figure(search: Search, target: Target) -> Figure:
    """Utilisation over inertia and damping, with the edge of each requirement."""
    estimates, keys = list(search.lattice(_MAP_POINTS, target)), search.space.main

    def sheet(values: list[float]) -> Array:
        return np.reshape(values, (_MAP_POINTS, _MAP_POINTS))

    inertia, damping = (sheet([e.target[k] for e in estimates]) for k in keys)
    room = sheet([estimate.room.min() for estimate in estimates])

    def shown(values: list[float]) -> Array:
        """An unstable response means nothing."""
        return np.ma.masked_where(room < -1, sheet(values))

    def draw(figure: Figure) -> None:
        panel = figure.add_subplot()
        panel.set(xscale="log", yscale="log", xlabel=keys[0], ylabel=keys[1])
        utilisation = shown([estimate.utilisation for estimate in estimates])
        mesh = panel.pcolormesh(
            inertia, damping, utilisation, cmap="Greys", vmin=0, vmax=2, alpha=0.55
        )
        figure.colorbar(mesh, label="utilisation", extend="max")
        edges = {
            requirement.name: shown([estimate.excess[k] for estimate in estimates])
            for k, requirement in enumerate(search.requirements)
        }
        edges |= {"utilisation 1": utilisation - 1, "stable and damped": -room}
        handles = []
        for k, (name, excess) in enumerate(edges.items()):
            if excess.min() < 0 < excess.max():
                colour = (BLUE, ORANGE, PURPLE, RED, GREY, "black")[k % 6]
                panel.contour(inertia, damping, excess, [0], colors=colour)
                handles.append(Line2D([], [], color=colour, label=name))
        met = sheet([estimate.meets() for estimate in estimates])
        handles += panel.plot(inertia[met], damping[met], ".", color=GREEN, label="all met")
        point = [target[key] for key in keys]
        handles += panel.plot(*point, "*", color=RED, markersize=13, label="result")
        panel.set(xlim=(inertia.min(), inertia.max()), ylim=(damping.min(), damping.max()))
        figure.legend(handles=handles, loc="outside lower center", ncols=2)
        figure.suptitle("Targets on the linear model. White is unstable")

    return drawn(draw, 6.5, 5.2)
