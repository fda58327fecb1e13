"""What people read of numbers and tables."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.base.wording import counted, duration, rounded
from synth.cli.terminal import show_table


@given(st.floats(1e-6, 1e11), st.sampled_from([1, -1]), st.integers(1, 6))
def test_a_number_is_written_out_to_its_digits(size, sign, digits):
    text = rounded(sign * size, digits)
    assert "e" not in text and float(text) == float(f"{sign * size:.{digits}g}")


def test_times_and_counts_read_as_people_say_them():
    assert [*map(duration, (170.2, 999.7, 3950, 86400))] == [
        "170 s",
        "16.7 min",
        "65.8 min",
        "24 h",
    ]
    assert [counted(n, "point") for n in (1, 1200)] == ["1 point", "1,200 points"]
    assert [*map(rounded, (-0.0, 3e-17, float("inf")))] == ["0", "3e-17", "inf"]


@pytest.mark.parametrize("count", [2, 7, 30])
def test_a_table_in_a_pipe_fits_100_columns_and_breaks_no_number(count, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    header = ["unit", *(f"a rather long heading {n}" for n in range(count)), "why"]
    numbers = [[331_100.0 + 100 * n + 10_000 * row for n in range(count)] for row in range(2)]
    rows = [
        [name, *row, "many words " * 20] for name, row in zip(("風車", "b"), numbers, strict=True)
    ]
    show_table(header, rows)
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 100
    assert {f"{x:.0f}" for row in numbers for x in row} <= set(shown.split())
    assert shown.count("words") == 40 and shown.count("風車") == shown.count("unit")
