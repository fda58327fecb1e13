"""The whole controller's test vectors, and the program that runs them. `-s` prints its figures."""

import re
import subprocess

import pytest

from synth.export import Status, export_design

pytestmark = pytest.mark.needs("gcc")
FAULTS = {  # one for each part of the story
    "start": ("#define STEADY_FOR_S ", "1.5f * "),
    "black start": ("#define SETTLING_PER_S ", "0.1f * "),
    "fault current": (".gain = ", "0.9f * "),
    "trip": ("#define UNDER_VOLTAGE ", "2 * "),
    "rounding": ("#define SYNTH_SQRT root_of", "#define SYNTH_SQRT 1.002f * root_of"),
}


@pytest.fixture(scope="module")
def exported(designed, tmp_path_factory):
    def export(precision):
        folder = tmp_path_factory.mktemp("c")
        export_design(designed("hybrid"), Status(), "c", folder, precision=precision)
        return folder

    return {precision: export(precision) for precision in ("double", "single")}


def run(gcc, folder):
    assert gcc(folder, "-O0", *(f.name for f in folder.glob("*.c")), "-o", "run").stderr == ""
    return subprocess.run([folder / "run"], capture_output=True, text=True)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_both_kinds_pass_through_a_start_two_faults_and_a_trip(exported, gcc, precision):
    ran = run(gcc, exported[precision])
    print(ran.stdout)
    assert ran.returncode == 0 and "3 of 3 whole controllers" in ran.stdout
    vectors = (exported[precision] / "synth_controller_vectors.h").read_text()
    states = " ".join(map("".join, re.findall(r", (\d), (\d)\}\},", vectors)))
    assert re.fullmatch(r"((00 )*(01 )+(10 ?)+)+", states) and states.startswith("00")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_controller_fails_in_single_precision(exported, gcc, tmp_path, fault):
    old, new = FAULTS[fault]
    for file in exported["single"].glob("synth_*.[ch]"):
        text = file.read_text().replace(old, new if new.startswith("#") else old + new)
        (tmp_path / file.name).write_text(text)
    ran = run(gcc, tmp_path)
    print(ran.stdout)
    assert ran.returncode == 1 and re.search(r"FAILED .* whole controller", ran.stdout)
