import sys

import pytest

from cdta_gpu.backends.gpu import nvidia
from tests.backends.emulator.compiler import find_compiler
from tests.backends.emulator.fake_cupy import FakeCupy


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
