"""Builds CUDA source as a program that runs on real threads under ThreadSanitizer."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.backends.emulator.compiler import compile_unit

_FLAGS = ("-fsanitize=thread", "-g1", "-pthread")
_OPTIONS = "halt_on_error=1 atexit_sleep_ms=0"
_ALIGNMENT = 16
_DYNAMIC_SHARED = "Complex dynamic_shared[1 << 14]"


def require_sanitizer(folder: Path):
    """Skips, in CI too: some kernels and containers lay out memory in a way that it rejects."""
    program = folder / "empty"
    result = compile_unit("int main() {}", _FLAGS, program)
    if result.returncode == 0:
        result = _run(program)
    if result.returncode:
        cause = result.stderr.strip().partition("\n")[0] or f"exit status {result.returncode}"
        pytest.skip(f"ThreadSanitizer cannot start here: {cause}")


def _run(*command):
    environment = {**os.environ, "TSAN_OPTIONS": _OPTIONS}
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=environment, timeout=120
    )


class SanitizedKernel:
    """Takes the place of an `EmulatedKernel`. A data race fails the launch."""

    def __init__(self, folder: Path, source, name, options):
        self._program, self._file = folder / name, folder / "arguments"
        source = source.replace("extern __shared__ Complex dynamic_shared[]", _DYNAMIC_SHARED)
        unit = f'#include "cuda_on_threads.h"\n{source}\nPROGRAM({name})\n'
        result = compile_unit(unit, [*_FLAGS, *options], self._program)
        assert result.returncode == 0, result.stderr

    def launch(self, blocks, threads, shared_bytes, arguments):
        memory, offsets, words = bytearray(), [], []
        for argument in arguments:
            offsets.append(len(memory))
            words.append(f"{'*' if isinstance(argument, np.ndarray) else '='}{len(memory)}")
            memory += argument.tobytes() + bytes(-argument.nbytes % _ALIGNMENT)
        self._file.write_bytes(memory)
        result = _run(self._program, self._file, blocks, threads, *words)
        assert result.returncode == 0, result.stderr
        memory = self._file.read_bytes()
        for argument, offset in zip(arguments, offsets, strict=True):
            if isinstance(argument, np.ndarray):
                argument.flat = np.frombuffer(memory, argument.dtype, argument.size, offset)

    def flops(self):
        return np.zeros(2)
