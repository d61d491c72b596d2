"""Every way to score, by name, and the comparison that judges them."""

import sys
from unittest import mock

import numpy as np
import pytest

from cdta_gpu.backends.gpu import cupy_backend
from cdta_gpu.backends.gpu.cuda_plan import kernel_source
from cdta_gpu.backends.gpu.cupy_backend import CupyBackend
from cdta_gpu.backends.gpu.jax_backend import JaxBackend
from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.registry import Compute, open_backend
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.support.folders import shipped_folder
from tests.backends.emulator.compiler import find_compiler
from tests.backends.emulator.fake_cupy import FakeCupy
from tests.backends.tools import missing_tool

EMULATED_GPU = Gpu(1, "Emulated", 2**30, (8, 0))
"""Not device 0, so that forgetting to select it shows."""

ON_CPU = ["jax-float64", "jax-float32", "emulated-float64", "emulated-float32"]
ON_GPU = [
    pytest.param(f"{name}@gpu-{arithmetic}", marks=pytest.mark.gpu)
    for name in ("jax", "cupy")
    for arithmetic in ("float64", "float32")
]
DEVICE_ENGINES = [*ON_CPU, *ON_GPU]
ENGINES = ["numpy-float64", "numba-float64", *DEVICE_ENGINES]
SCREENING_ENGINES = ["jax-float32", "emulated-float32", *ON_GPU[1::2]]


def backend_of(engine):
    return engine.partition("-")[0].partition("@")[0].replace("emulated", "cupy")


def open_engine(engine, problem, cupy=None, **options):
    """`options` go to the engines that would be slow to compile with their defaults."""
    kind, arithmetic = engine.split("-")
    if kind == "jax":
        return JaxBackend(problem, arithmetic, **options)
    if kind == "emulated":
        find_compiler()
        with mock.patch.dict(sys.modules, cupy=(cupy := cupy or FakeCupy())):
            launches, flops = cupy.launches.copy(), cupy.flops.copy()
            backend = CupyBackend(problem, arithmetic, EMULATED_GPU, **options)
        cupy.launches, cupy.flops = launches, flops  # they count scoring, without the tile sums
        return backend
    name, _, on_gpu = kind.partition("@")
    try:
        return open_backend(name, problem, Compute(device=0 if on_gpu else None), arithmetic)
    except BackendUnavailableError as error:
        if on_gpu and ("not installed" in str(error) or "JAX cannot use" in str(error)):
            missing_tool(str(error))
        raise


def break_source(monkeypatch, old, new):
    """Makes the CuPy backend compile its kernels with this fault."""
    assert any(old in kernel_source(file.name) for file in shipped_folder("kernels").glob("*.cu"))
    monkeypatch.setattr(cupy_backend, "kernel_source", lambda x: kernel_source(x).replace(old, new))


def assert_within(tolerance, scores, expected):
    for field, values in vars(scores).items():
        assert values.dtype == np.float64
        assert np.isfinite(values).all()
        allowed = tolerance.power_db if field.endswith("_dbm") else tolerance.rate
        np.testing.assert_allclose(
            values, getattr(expected, field), rtol=0, atol=allowed, err_msg=field, strict=True
        )
