import os
import subprocess
import sys

import pytest

PROGRAM = """
from jaxcal.cli.cache import keep_compiled_programs
keep_compiled_programs()
import jax, numpy

def double(x):
    return 2 * x

jax.jit(double)(numpy.ones(3))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache folder as Linux does")
def test_the_cache_mends_what_a_kill_leaves(tmp_path):
    settings = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    settings["XDG_CACHE_HOME"] = str(tmp_path)
    command = [sys.executable, "-c", PROGRAM]
    subprocess.run(command, env=settings, check=True)
    (entry,) = tmp_path.glob("jaxcal/jit_double-*-cache")
    entry.write_bytes(entry.read_bytes()[:20])
    entry.with_name("jit_undated-0-cache").write_bytes(b"short")
    assert subprocess.check_output(command, env=settings, stderr=subprocess.STDOUT) == b""
    assert entry.stat().st_size > 20
