import numpy as np
from scipy.io import loadmat
from scipy.signal import cont2discrete

from synth.export import Status, export_design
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
