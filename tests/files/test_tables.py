import csv

import numpy as np

from synth.files.tables import csv_bytes


def test_formulas_stay_text_and_numbers_stay_exact(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", 'Süd, "2"']
    rows = [names, [-1.5, np.float64(0.1) * 3, -2, None, np.nan]]
    (tmp_path / "a.csv").write_bytes(csv_bytes(names, rows))
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        header, texts, numbers = csv.reader(file)
    assert header == texts == ["'=1+1", "'+a", "'-a", "'@a", 'Süd, "2"']
    assert numbers == ["-1.5", "0.30000000000000004", "-2", "", ""]
