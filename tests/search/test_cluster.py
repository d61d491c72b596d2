"""Real schedulers and worker processes, all on loopback."""

import os
import signal
import socket
import sys
from itertools import pairwise

import dask
import psutil
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import cdta_gpu
from cdta_gpu import CdtaError, InputError
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.search.exhaustive import _gaps
from tests.backends.machines import Driver
from tests.brute_force import random_channels
from tests.small import assert_same_search, cdta, write_config
from tests.system.networks import SMALL

A_CARD = """
import sys
from cdta_gpu.backends import comparison
from cdta_gpu.backends.gpu import nvidia
from tests.backends.machines import Driver
nvidia._load_driver = Driver
sys.modules.update(cupy=None, jax=None)
comparison._START_SECONDS = dict.fromkeys(comparison._START_SECONDS, 0)
"""


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    config = write_config(
        tmp_path_factory.mktemp("cluster"),
        random_channels(0, drops=8, users=8, rows=8),
        array={"columns": 4, "rows": 8},
        search={"range_size": 60},
        compute={"backend": "numpy"},
    )
    return config, cdta_gpu.run(config)


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    options |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


def after_part(number, action, monkeypatch):
    """Calls `action` when that many parts are stored. Returns the list of their ranges."""
    write, spans = RunFolder.write_part, []

    def spy(self, start, stop, *rest):
        write(self, start, stop, *rest)
        spans.append((start, stop))
        if len(spans) == number:
            action()

    monkeypatch.setattr(RunFolder, "write_part", spy)
    return spans


def test_a_killed_workers_ranges_are_redone(search, client, monkeypatch):
    victim = next(iter(client.run(os.getpid).values()))
    spans = after_part(8, lambda: os.kill(victim, signal.SIGKILL), monkeypatch)
    assert_same_search(cdta_gpu.run(search[0], cluster=client.scheduler.address), search[1])
    assert len(spans) == len(set(spans)) == 38
    assert victim not in client.run(os.getpid).values()


def test_a_users_client_is_left_open_and_clean(search, client):
    assert_same_search(cdta_gpu.run(search[0], cluster=client), search[1])
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert len(plugins) == 2
    assert not [name for names in plugins.values() for name in names if name.startswith("cdta")]


def test_a_lost_cluster_keeps_what_is_done(search, client, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        after_part(5, client.close, patch)
        with pytest.raises(CdtaError, match="cluster was lost"):
            cdta_gpu.run(search[0], tmp_path, cluster=client)
    assert len(list(tmp_path.glob("parts/*.npz"))) >= 5
    assert_same_search(cdta_gpu.run(search[0], tmp_path, report=False), search[1])


def test_a_local_cluster_listens_on_loopback_only_and_needs_no_gpu_library(
    search, monkeypatch, tmp_path
):
    """Its one worker, like this process, finds a card but neither CuPy nor JAX's plug-in."""
    (tmp_path / "a_card.py").write_text(A_CARD)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(nvidia, "_load_driver", Driver)
    hosts = []

    def look():
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            hosts.extend(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")

    after_part(3, look, monkeypatch)
    config = cdta_gpu.load_config(search[0], {"compute.backend": "auto"})
    with dask.config.set({"distributed.worker.preload": ["a_card"]}):
        result = cdta_gpu.run(config, cluster="local")
    assert_same_search(result, search[1])
    assert result.backend == "numba"
    assert "No backend can use GPU 0 (Card A)" in result.summary["backend_reason"]
    assert set(hosts) == {"127.0.0.1"}


def test_the_command_prints_only_its_json(search, tmp_path):
    flags = ["--cluster", "local", "--threads", "1", "--json", "--no-report"]
    done = cdta("run", search[0], "--out", tmp_path, *flags)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("\n") == 1
    assert "Traceback" not in done.stderr
    assert_same_search(cdta_gpu.load_run(tmp_path), search[1])


@given(
    st.integers(1, 5000),
    st.integers(1, 600),
    st.integers(1, 9),
    st.sets(st.integers(0, 5000), max_size=8),
)
def test_ranges_fill_the_gaps_exactly(total, size, workers, cuts):
    stored = list(pairwise(sorted(cut for cut in cuts if cut <= total)))[::2]
    spans = list(_gaps(stored, total, size, workers))
    assert all(0 < stop - start <= size for start, stop in spans)
    assert [index for span in sorted(spans + stored) for index in range(*span)] == list(
        range(total)
    )


def test_an_address_without_a_scheduler(search, monkeypatch):
    monkeypatch.setattr("cdta_gpu.backends.dask_client._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            cdta_gpu.run(search[0], cluster=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_workers_keep_to_the_side_lobe_limit(search, client):
    limit = search[1].best.side_lobe_db - 0.5
    settings = {"search.max_side_lobe_db": limit, "search.top_k": 1, "search.range_size": 600}
    config = cdta_gpu.load_config(search[0], settings)
    result = cdta_gpu.run(config, cluster=client.scheduler.address)
    assert result.best.side_lobe_db <= limit
    assert_same_search(result, cdta_gpu.run(config))


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_without_dask_the_error_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    for name in ("backends.dask_client", "search.cluster"):
        monkeypatch.delitem(sys.modules, f"cdta_gpu.{name}", raising=False)
    with pytest.raises(cdta_gpu.InputError, match=r"A cluster needs Dask.*pip install"):
        getattr(cdta_gpu, command)(SMALL, cluster="local")
