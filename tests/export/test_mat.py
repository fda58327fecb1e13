import io
import struct
import zlib

import numpy as np
import pytest
from scipy.io import loadmat, savemat, whosmat
from scipy.signal import cont2discrete

from synth.export import Status, export_design
from synth.export.mat_file import mat_bytes
from synth.linear.system import System, real_form


def test_the_matrices_read_back(design, tmp_path):
    path = export_design(design, Status("confirmed", True), "mat", tmp_path, sample_time_s=1e-4)[0]
    file = loadmat(path)
    assert (file["base_mva"], file["sample_time_s"], file["confirmed"]) == (100, 1e-4, 1)
    for stored, unit in zip(file["units"][0], design.units, strict=True):
        keys = ("m", "mv", "T", "Tv", "continuous", "discrete")
        systems = {key: [stored[key][0, 0][name] for name in "ABCD"] for key in keys}
        for key in keys[:4]:
            for matrix, name in zip(systems[key], "ABCD", strict=True):
                np.testing.assert_array_equal(matrix, getattr(getattr(unit, key), name))
        terms = np.hstack([real_form(unit.measurement_scale), unit.Tv(2j)[0]])
        response = System(*systems["continuous"])(2j)
        np.testing.assert_allclose(response, -unit.T(2j) @ terms, atol=1e-12)
        wanted = cont2discrete(systems["continuous"], 1e-4, method="bilinear")
        for matrix, reference in zip(systems["discrete"], wanted, strict=False):
            np.testing.assert_allclose(matrix, reference, atol=1e-12)


def test_names_and_the_warning_read_back(oddly_named, tmp_path):
    path = export_design(oddly_named, Status("infeasible"), "mat", tmp_path)[0]
    file = loadmat(path, simplify_cells=True)
    assert [unit["name"] for unit in file["units"]] == [unit.name for unit in oddly_named.units]
    assert list(file["output_names"]) == ["rocov_pu", "delta_omega_pu"]
    assert "not confirmed (verdict: infeasible)" in file["notice"]
    assert not file["confirmed"]


@pytest.mark.parametrize("name", ["wind", "Süd", "風力 Ветер", "gust 🌬"])
def test_the_length_of_a_name_counts_the_units_that_are_stored(name):
    """Octave reads that many units, so a name in UTF-8 under its length in letters is cut."""
    array = zlib.decompress(mat_bytes({"variable": name})[136:])
    (length,), (kind, size) = struct.unpack("<i", array[36:40]), struct.unpack("<HH", array[56:60])
    size = size or struct.unpack("<I", array[60:64])[0]
    assert size == length * {16: 1, 17: 2, 18: 4}[kind]
    assert loadmat(io.BytesIO(mat_bytes({"variable": name})))["variable"] == [name]


def test_the_writer_agrees_with_scipys():
    plain = {"empty": np.zeros((0, 2)), "z": 1 + 2j, "yes": True, "none": "", "inf": np.inf}
    plain |= {"nested": {"A": np.arange(6.0).reshape(2, 3), "text": "abc"}}
    savemat(theirs := io.BytesIO(), plain | {"cells": np.array(["a", "bcdef"], dtype=object)})
    ours = io.BytesIO(mat_bytes(plain | {"cells": ["a", "bcdef"]}))
    assert whosmat(ours) == whosmat(theirs)
    found, wanted = (loadmat(file, simplify_cells=True) for file in (ours, theirs))
    np.testing.assert_equal(found | {"__header__": 0}, wanted | {"__header__": 0})
