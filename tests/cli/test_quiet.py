import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import synth


def test_no_warning_of_numpy_leaves_the_api_and_the_callers_own_still_do(problems, recwarn):
    def overflow(*_):
        with ThreadPoolExecutor(1) as pool:
            overflows.append(pool.submit(np.exp, 1e4).result())

    overflows, filters = [], list(warnings.filters)
    synth.synthesise(problems / "paper-case-2.toml", progress=overflow)
    synth.simulate({"grid": "nine-bus-machines", "duration_s": 0.1}, progress=overflow)
    assert overflows
    assert not [one for one in recwarn if issubclass(one.category, RuntimeWarning)]
    assert warnings.filters == filters
    overflow()
    assert "overflow" in str(recwarn.pop(RuntimeWarning).message)
