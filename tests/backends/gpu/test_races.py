"""The CUDA source on real threads under ThreadSanitizer.

The emulator can miss a race whose result is doubtful, because the second pass repairs that result.
"""

from functools import cache, partial

import pytest

from cdta_gpu.support.errors import BackendUnavailableError
from tests.backends.emulator.fake_cupy import FakeCupy
from tests.backends.emulator.sanitizer import SanitizedKernel, require_sanitizer
from tests.backends.engines import assert_within, break_source, open_engine
from tests.backends.problems import make_problem, ordinary, tiled_problem
from tests.backends.reference_backend import ReferenceBackend
from tests.link.links import LINKS, linked

GROUPED, EVERY = tiled_problem(ordinary, 4, 4, "domino", users=3, drops=1)
WIDE, WIDE_TILINGS = make_problem(users=17, tiles=17, drops=1, count=2)

CASES = {  # `score_by_warp` shares no memory
    "score_groups": (GROUPED, EVERY[:16]),
    "score_by_block": (WIDE, WIDE_TILINGS),
    "score_links": (linked(WIDE, **LINKS["network"]), WIDE_TILINGS),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sanitizer")
    require_sanitizer(folder)
    return folder


def score(kernel, folder, monkeypatch):
    """Only `kernel` runs under the sanitizer. With one block, it goes from matrix to matrix."""
    monkeypatch.setattr("cdta_gpu.backends.gpu.cuda_plan._MAX_BLOCKS", 1)
    cupy, (problem, tilings) = FakeCupy(), CASES[kernel]
    sanitized, emulated = cache(partial(SanitizedKernel, folder)), cupy.build
    cupy.build = lambda source, name, options: (sanitized if name == kernel else emulated)(
        source, name, options
    )
    backend = open_engine("emulated-float64", problem, cupy, max_flips=3)
    assert_within(
        backend.tolerance, backend.score(tilings), ReferenceBackend(problem).score(tilings)
    )
    assert (cupy.launches[0].name, backend.exact_matrices) == (kernel, 0)


@pytest.mark.parametrize("kernel", CASES)
def test_no_kernel_has_a_data_race(kernel, folder, monkeypatch):
    score(kernel, folder, monkeypatch)


@pytest.mark.parametrize(
    ("kernel", "before"),
    [
        ("score_groups", "factor_corner(old_state, first, shared);\n    "),
        ("score_links", "removals.weigh();\n            "),
    ],
    ids=["score_groups", "score_links"],
)
def test_a_removed_barrier_is_found(kernel, before, folder, monkeypatch):
    break_source(monkeypatch, f"{before}__syncthreads();", before)
    with pytest.raises(BackendUnavailableError, match="ThreadSanitizer: data race"):
        score(kernel, folder, monkeypatch)
