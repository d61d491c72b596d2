import sys
from functools import partial

import pytest

from cdta_gpu.backends.gpu import jax_devices, nvidia
from tests.backends.emulator.compiler import find_compiler
from tests.backends.emulator.fake_cupy import FakeCupy
from tests.backends.machines import install


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not nvidia.probe().gpus:
        pytest.skip("there is no CUDA device")


@pytest.fixture
def fake_cupy(monkeypatch):
    """Makes `import cupy` give the emulator."""
    find_compiler()
    module = FakeCupy()
    monkeypatch.setitem(sys.modules, "cupy", module)
    return module


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Sets up a machine with the given driver, no CuPy, and a JAX for the CPU only."""

    def no_cuda(gpu, find=jax_devices.find):
        if gpu:
            raise RuntimeError("Unknown backend cuda")
        return find(None)

    monkeypatch.setattr(jax_devices, "find", no_cuda)
    monkeypatch.setitem(sys.modules, "cupy", None)
    return partial(install, monkeypatch, tmp_path)
