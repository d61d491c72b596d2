"""The compile cache, on a tiny kernel. Loading its module again stands for a new run."""

import sys

import numpy as np
import pytest

KERNEL = """
from cdta_gpu.support.jit import Kernel
from tiny_step import factor

@Kernel
def scale(values):
    values[0] *= factor()
"""
STEP = "from cdta_gpu.support.jit import inline\n\n@inline\ndef factor():\n    return {}\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives what the kernel makes of 1, and whether its code came from the cache."""
    sources = tmp_path / "sources"
    sources.mkdir()
    (sources / "tiny_kernel.py").write_text(KERNEL)
    (sources / "tiny_step.py").write_text(STEP.format(2))
    monkeypatch.syspath_prepend(sources)
    monkeypatch.setenv("CDTA_CACHE_DIR", str(tmp_path / "cache"))

    def run_anew():
        values = np.ones(1)
        try:
            kernel = __import__("tiny_kernel").scale
            kernel(values)
        finally:
            for name in ("tiny_kernel", "tiny_step"):
                sys.modules.pop(name, None)
        return values[0], bool(kernel._compiled.stats.cache_hits)

    return run_anew


def test_the_cache_is_reused(run, tmp_path):
    assert run() == (2, False)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert run() == (2, True)
    assert [path.relative_to(tmp_path).parts[0] for path in written] == ["cache"]
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_damaged_cache_is_replaced(run, tmp_path, suffix):
    run()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:100])
    assert [run(), run(), run()] == [(2, False), (2, False), (2, True)]


def test_an_edit_to_a_step_in_another_file_is_noticed(run, tmp_path):
    run()
    (tmp_path / "sources" / "tiny_step.py").write_text(STEP.format(30))
    assert run() == (30, False)


def test_works_where_no_cache_can_be_written(run, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CDTA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert [run(), run()] == [(2, False), (2, False)]
    assert not list(tmp_path.rglob("*.nb?"))
