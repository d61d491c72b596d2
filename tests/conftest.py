import os
from importlib import metadata
from pathlib import Path

import pytest
from hypothesis import settings

from cdta_gpu.backends.gpu import nvidia

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# On matrices this small, nearly all of JAX's time goes to optimising machine code.
if not nvidia.probe().gpus:
    flags = ["--xla_backend_optimization_level=0"]
    if metadata.version("jaxlib").startswith("0.10."):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside reference data: optional for a developer, required in CI."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        reason = "the reference data is not at ../shared/data"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
