"""The Windows library under Wine, beside the Linux one.

    python -m studies.library_wine tests/designs/hybrid

Each unit's Linux library runs in closed loop from a dead circuit, through a dip, to a trip. A small
Windows program then loads its `.dll`, and gives it the same inputs. This needs gcc, MinGW and Wine
(Debian's gcc-mingw-w64-x86-64 and wine), and exits with 1 if the two differ.
"""

import argparse
import cmath
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from studies.library_host import DeadBus, Instance
from synth.design.model import load_design
from synth.export import Status, export_design

TOLERANCE = 1e-9
CHANGED = {"approach_s": 0.3, "uv1_s": 0.3}
# Like the Python host, it finds every field by its offset, and shares no header with the library.
HOST = r"""
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <windows.h>

#define AT(type, base, offset) (*(type *)((char *)(base) + (offset)))
#define CALL(name) ((int32_t (*)(void *))GetProcAddress(library, "Model_" name))(instance)

/* library, inputs, outputs, and then "stray" or pairs of a parameter's name and value */
int main(int count, char **words)
{
    HMODULE library = LoadLibraryA(words[1]);
    FILE *given = fopen(words[2], "rb"), *found = fopen(words[3], "wb");
    const void *info = ((const void *(*)(void))GetProcAddress(library, "Model_GetInfo"))();
    static double instance[10], inputs[32], outputs[5], values[128];
    int k, word, status;

    for (k = 0; k < AT(int32_t, info, 128); k++) {
        const char *parameter = AT(char *, info, 136) + 64 * k;

        values[k] = AT(double, parameter, 40);
        for (word = 4; word + 1 < count; word += 2) {
            if (strcmp(words[word], AT(char *, parameter, 0)) == 0) {
                values[k] = atof(words[word + 1]);
            }
        }
    }
    AT(void *, instance, 0) = inputs;
    AT(void *, instance, 8) = outputs;
    AT(void *, instance, 16) = count == 5 ? (void *)16 : values;
    for (k = 0; k < 3; k++) {
        AT(void *, instance, 56 + 8 * k) = calloc(AT(int32_t, info, 144 + 4 * k), 8);
    }
    status = CALL("FirstCall") || CALL("CheckParameters");
    for (k = 0; !status && fread(inputs, 8 * AT(int32_t, info, 100), 1, given); k++) {
        status = k ? CALL("Outputs") : CALL("Initialize");
        fwrite(outputs, sizeof outputs, 1, found);
    }
    if (status) {
        puts(AT(char *, instance, 40));
    }
    return fclose(found) || status || CALL("Terminate");
}
"""


class Recorded(Instance):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.given, self.found = [], []

    def call(self, function):
        status = super().call(function)
        self.given.append(self.inputs.copy())
        self.found.append(np.pad(self.outputs, (0, 5 - len(self.outputs))))
        return status


def on_linux(design, position, host):
    def source(time_s):
        level = 0 if time_s < 0.05 else 0.5 if 1.1 < time_s < 1.2 else 1 if time_s < 1.5 else 0.1
        return cmath.rect(level, 1 + 1.002 * design.plant.base_rad_s * time_s)

    bus = DeadBus(design, {position: host}, source, step_s=host.sample_s / 4)
    bus.run(2.2, p_available=0.5)
    return np.array(host.given), np.array(host.found)


def under_wine(folder, library, inputs, words):
    inputs.tofile(folder / "inputs")
    environment = os.environ | {"WINEPREFIX": str(folder / "wine"), "WINEDEBUG": "-all"}
    command = ["wine", "host.exe", library.name, "inputs", "outputs", *map(str, words)]
    ran = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return np.fromfile(folder / "outputs").reshape(-1, 5), ran.stdout.strip()


def compared(design, folder, precision):
    """The largest difference of each run."""
    export_design(design, Status(), "dll", folder, precision=precision)
    for position, library in enumerate(sorted(folder.glob("synth_unit_*.so"))):
        own = library.rename(folder / f"{precision}{position}")  # a name is loaded only once
        for name, options, words in (
            ("with parameters", CHANGED, [word for pair in CHANGED.items() for word in pair]),
            ("with a stray pointer", {"pointer": 16}, ["stray"]),
        ):
            inputs, linux = on_linux(design, position, Recorded(own, **options))
            windows, error = under_wine(folder, library.with_suffix(".dll"), inputs, words)
            difference = np.inf if error else np.abs(windows - linux).max()
            states = dict.fromkeys(map(tuple, windows[:, 3:].astype(int).tolist()))
            print(
                f"{design.units[position].name}, {precision}, {name}: {len(linux):,} calls differ "
                f"by {difference:.1e} at most. Trip and running: {list(states)}. {error}"
            )
            yield difference
    _, error = under_wine(folder, library.with_suffix(".dll"), inputs, ["current_limit", 9])
    print(f"Refused: {error}")
    yield 0.0 if "current_limit is 9" in error else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("design", help="a folder with a design.json of format 2 or 3")
    design = load_design(parser.parse_args().design)
    with TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("host.c").write_text(HOST)
        build = ["x86_64-w64-mingw32-gcc", "-O1", "host.c", "-o", "host.exe"]
        subprocess.run(build, cwd=folder, check=True)
        found = [d for kind in ("double", "single") for d in compared(design, folder, kind)]
        # Wine's server writes to the folder until it ends, a few seconds after the last program.
        subprocess.run(["wineserver", "-w"], env=os.environ | {"WINEPREFIX": str(folder / "wine")})
    sys.exit(int(not all(difference <= TOLERANCE for difference in found)))


if __name__ == "__main__":
    main()
