"""A result's plots, as an author of a paper takes them."""

import control
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import synth
from synth.files.figures import drawn


def line(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def test_a_stored_result_has_its_designed_figures_and_touches_no_state(stored, tmp_path):
    result, before = synth.load_result(stored("battery")), dict(dict.items(mpl.rcParams))
    assert list(result.figures) == ["power", "limits", "factors", "modes", "range"]
    for name, figure in result.figures.items():
        figure.savefig(tmp_path / f"{name}.pdf")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert dict(dict.items(mpl.rcParams)) == before and not plt.get_fignums()
    assert "run: island" not in result.figures and result.figures.get("run: island") is None
    with pytest.raises(synth.InputError, match=r'^there is no figure.*"factors".*Only `run`'):
        result.figures["run: island"]


def test_the_lines_are_the_factors_and_the_traces(ran):
    result = ran("mixed-fleet")
    hz, gain_db = line(result.figures["factors"].axes[0], "flywheel").get_data()
    assert 10 ** (gain_db / 20) == pytest.approx(abs(result.factor("flywheel")(2j * np.pi * hz)))
    links = next(a for a in result.figures["run: island"].axes if a.get_title("left") == "Dc link")
    assert line(links, "wind").get_ydata().min() == result.trace("island")["unit1_vdc_pu"].min()
    assert {"tracking: nine-bus", "limits: island"} <= result.figures.keys()


def test_a_figure_keeps_its_edits_and_takes_the_user_s_style(stored):
    figures = synth.load_result(stored("mixed-fleet")).figures
    with mpl.rc_context({"font.size": 7}):
        figures["limits"].axes[0].set_xlabel(r"$\tau$")
    label = figures["limits"].axes[0].xaxis.label
    assert (label.get_text(), label.get_parse_math(), label.get_fontsize()) == (r"$\tau$", True, 7)
    assert figures["limits"]._repr_png_().startswith(b"\x89PNG")


def test_dollar_signs_in_names_are_no_mathematics():
    def draw(figure):
        axes = figure.add_subplot(title=(name := r"$\nonsense{$"))
        axes.set_yticks([0, 1], ["plain", name])
        axes.legend(axes.plot([0, 1]), [name])

    assert drawn(draw, 3, 2)._repr_png_()


def test_a_factor_may_be_a_python_control_system(changed):
    tables, slow = changed("mixed-fleet").to_document(), control.tf([0.6], [2, 1])
    factors = slow, control.ss(1 - slow)
    units = tables["unit"][0], tables["unit"][-1]
    tables["unit"] = [unit | {"participation": m} for unit, m in zip(units, factors, strict=True)]
    result = synth.synthesise(tables | {"design": {"method": "given"}})
    for unit, m in zip(units, factors, strict=True):
        assert result.factor(unit["name"])(0.7j) == pytest.approx(m(0.7j))
