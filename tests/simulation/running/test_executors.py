import os
import re
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import jaxcal
from jaxcal.simulation.results.chunks import MemoryChunks
from jaxcal.simulation.running import devices, executors, programs
from jaxcal.simulation.running.jobs import prepare_jobs
from jaxcal.simulation.study import read_study

GPU = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 16e9})

ON_TWO_DEVICES = """
import sys, threading, jaxcal
from jaxcal.simulation.running import programs

used, analyse, both = {}, programs.analyse_batch, threading.Barrier(2, timeout=300)
def watch(*arguments):
    results = analyse(*arguments)
    if arguments[-1] and threading.get_ident() not in used:
        used[threading.get_ident()] = results["estimate"].device
        both.wait()  # or one thread could finish the study while the other compiles
    return results
programs.analyse_batch = watch
jaxcal.simulate(sys.argv[1], out=sys.argv[2], workers=2, chunk_size=5, progress=False)
print(len(set(used.values())))
"""

LOCAL_GENERATOR = """
import jax

def draw(key):
    x = jax.random.normal(key, (80, 3))
    return {"x": x[:, :2], "target": [0.1, 0.1], "outcome": x[:, 2], "truth": 0}
"""


def assert_same(found, expected):
    assert_frame_equal(found.summary, expected.summary, rtol=0, atol=1e-9)


def test_two_virtual_devices(study_file, baseline, tmp_path):
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", ON_TWO_DEVICES, study_file, tmp_path]
    assert subprocess.check_output(command, env=settings, text=True).strip() == "2"
    assert_same(jaxcal.load_results(tmp_path), baseline)


def test_wide_batches_give_the_same(study, baseline, monkeypatch):
    monkeypatch.setattr(devices, "choose_layout", lambda *_: devices.Layout(16, 16, 80 * 20))
    assert_same(jaxcal.simulate(study, chunk_size=25), baseline)


def test_gpu_batches_follow_the_memory_budget():
    small, large = (devices.choose_layout(GPU, 500, 3, 2000, gb) for gb in (1, 8))
    assert small.block_cells == large.block_cells == 500 * 2000
    assert 1 < small.width < large.width == devices.choose_layout(GPU, 500, 3, 2000, None).width
    huge = devices.choose_layout(GPU, 1_000_000, 3, 2000, 1)
    assert huge.width == 1
    assert 1_000_000 <= huge.block_cells < 1e9 / 8


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("keys", [{}, {"design": "anchored", "outcome": "survival"}])
def test_programs_lower_for_cuda_without_callbacks(study, keys, precision):
    study |= {"scenario": [{"n": 80} | keys], "precision": precision}
    study["intervals"] = ["small-sample", "bootstrap-t"]
    (job,) = prepare_jobs(read_study(study), None).jobs
    scenario, width = job.scenario, job.layout(GPU).width

    def sweep(parameters, numbers, count):
        samples, _, keys = programs.draw_batch(
            scenario.generator, precision, width, parameters, scenario.key, numbers, count
        )
        return programs.analyse_runs(job.analyses[0].plan, width, samples, keys, count)

    with jax.enable_x64(True):
        export = jax.export.export(jax.jit(sweep), platforms=["cuda"])
        exported = export(scenario.parameters, np.arange(width, dtype=np.uint32), 5)
    assert exported.platforms == ("cuda",)
    assert not re.search(r"custom_call @\S*callback|host_transfer", exported.mlir_module())


def test_missing_dask_gives_the_install_command(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as own, pytest.raises(jaxcal.InputError, match=r"install '\.\[dask\]'"):
        own.bind(("127.0.0.1", 0))
        jaxcal.simulate(study, scheduler=f"127.0.0.1:{own.getsockname()[1]}")


def test_a_silent_scheduler_is_named(study, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as own, pytest.raises(jaxcal.InputError, match="No Dask scheduler"):
        own.bind(("127.0.0.1", 0))
        jaxcal.simulate(study, scheduler=f"127.0.0.1:{own.getsockname()[1]}")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", **loopback}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


class TestDask:
    def test_by_address(self, client, study, baseline, tmp_path):
        address = client.scheduler.address
        assert_same(jaxcal.simulate(study, out=tmp_path, scheduler=address), baseline)

    def test_workers_need_no_copy_of_a_local_generator(self, client, study, tmp_path, monkeypatch):
        (tmp_path / "mine.py").write_text(LOCAL_GENERATOR)
        monkeypatch.chdir(tmp_path)  # The workers stay where they were.
        study["scenario"] = [{"generator": "mine:draw"}]
        assert_same(jaxcal.simulate(study, client=client), jaxcal.simulate(study))

    def test_a_worker_killed_midway(self, client, study, baseline, monkeypatch):
        victims = [min(client.run(os.getpid).values())]
        write = MemoryChunks.write

        def write_and_kill(*arguments):
            write(*arguments)
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(MemoryChunks, "write", write_and_kill)
        assert_same(jaxcal.simulate(study, client=client, chunk_size=4), baseline)
        assert not victims
