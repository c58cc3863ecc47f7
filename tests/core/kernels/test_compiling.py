import subprocess
import sys

import pytest

from jaxcal.core.kernels import compiling

PROGRAM = """
from pathlib import Path
import jaxcal
from jaxcal.core.kernels import compiling

def mappings_after(rows):
    assert jaxcal.solve(list(range(rows)), 1.0).status == 0
    return Path("/proc/self/maps").read_text().count("\\n")

first, second = mappings_after(3), mappings_after(4)
compiling._CROWDED = 0
print(first, second, mappings_after(5))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits memory mappings")
def test_a_crowded_process_drops_old_programs_before_compiling():
    first, second, third = map(
        int, subprocess.check_output([sys.executable, "-c", PROGRAM]).split()
    )
    assert third < second
    assert first < second


def test_a_refused_option_is_left_out_and_the_rest_are_kept(monkeypatch):
    options = {"xla_no_such_option": True, "xla_backend_optimization_level": 0}
    monkeypatch.setattr(compiling, "_LONG_RUNNING", options)
    assert compiling.quick_to_run(lambda factor, x: factor * x)(2, 3.0) == 6
    assert [compiling._accepted(*option) for option in options.items()] == [False, True]
