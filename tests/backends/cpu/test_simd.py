"""The kernels with other processors' lanes and strips, in this one's instructions."""

import os
import subprocess
import sys

import pytest

from cdta_gpu.backends.cpu.simd import vector_shape
from tests.backends.cpu.test_numba import MIXED, assert_matches_reference, problem_of
from tests.brute_force import random_channels
from tests.link.links import LINKS, linked

# The grouping knows no lanes, so it comes from the usual cache. The rest is built without
# optimisation, which is quicker, into a cache of its own.
OTHER_PROCESSOR = """
import os, sys
import cdta_gpu.tiling.flip_groups
from numba.core import codegen

features, os.environ["CDTA_CACHE_DIR"], *links = sys.argv[1:]
real, codegen.get_host_cpu_features = codegen.get_host_cpu_features, lambda: features
from cdta_gpu.backends.cpu import simd, solver
codegen.get_host_cpu_features = real

from tests.backends.cpu.test_simd import check
solver.solve_pairs = None  # the exact path would hide a kernel that doubts everything
check(links)
print(simd.LANES, simd.STRIP)
"""


def check(links):
    channels = random_channels(5, 11, 5)
    channels[1, 2], channels[9, 0] = 2 * channels[1, 4], 0
    assert_matches_reference(problem_of(MIXED, channels[2:9]), MIXED.range(0, 99))
    problem = problem_of(MIXED, channels.astype("complex64"), edge_rate=True)
    for link in [{}, *map(LINKS.get, links)]:
        assert_matches_reference(linked(problem, **link), MIXED.range(0, 3))


def test_vector_shapes():
    assert vector_shape("+avx,+avx2,+avx512f") == (8, 4)
    assert vector_shape("+avx,+avx2,-avx512f") == (4, 2)
    assert vector_shape("+neon,+fp-armv8") == (2, 4)
    assert vector_shape("") == (2, 2)


SOME_LINKS = ["rzf", "network", "rzf, greedy, csi error"]


@pytest.mark.parametrize(
    ("features", "links"),
    [("+avx,+avx2", SOME_LINKS), ("+neon", SOME_LINKS), ("", [])],
    ids=["avx2", "neon", "sse2"],
)
def test_the_kernels_of_every_other_processor(features, links, request, tmp_path):
    """The first two have every number of lanes and every strip between them."""
    check([])  # fills the usual cache
    shape = "{} {}".format(*vector_shape(features))
    kept = getattr(request.config, "cache", None)
    folder = kept.mkdir(f"kernels {shape}") if kept else tmp_path
    done = subprocess.run(
        [sys.executable, "-c", OTHER_PROCESSOR, features, folder, *links],
        env=os.environ | {"NUMBA_OPT": "0"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip() == shape
