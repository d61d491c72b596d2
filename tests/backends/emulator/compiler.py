"""Builds CUDA source for the CPU and launches it."""

import ctypes
import shutil
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

from tests.backends.tools import missing_tool

_FAULTS = {
    1: "some threads wait at a barrier or shuffle that others never reach",
    2: "a shuffle names a partial mask or a lane outside the warp",
    3: "the kernel wrote past the shared memory that the launch asked for",
}
_ONE_LAUNCH_AT_A_TIME = threading.Lock()


class EmulatedKernel:
    def __init__(self, library):
        self._library = library
        text = ctypes.create_string_buffer(1024)
        library.describe_parameters(text)
        self.parameters = text.value.decode().split()

    def launch(self, blocks, threads, shared_bytes, arguments):
        """`arguments` are NumPy scalars and arrays, whose types must be the kernel's own."""
        values = [
            _pack(number, parameter, argument)
            for number, (parameter, argument) in enumerate(
                zip(self.parameters, arguments, strict=True)
            )
        ]
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        with _ONE_LAUNCH_AT_A_TIME:
            status = self._library.launch(blocks, threads, shared_bytes, addresses)
        assert status == 0, _FAULTS[status]

    def flops(self):
        """So far, by threads and by whole warps."""
        counts = np.zeros(2, np.uint64)
        self._library.read_flops(ctypes.c_void_p(counts.ctypes.data))
        return counts


def _pack(number, parameter, argument):
    if parameter.startswith("*") and isinstance(argument, np.uint64) and argument == 0:
        return np.array(argument)
    is_array = isinstance(argument, np.ndarray)
    given = "*" * is_array + argument.dtype.str[1:]
    assert given == parameter, f"argument {number} is {given}, but the kernel takes {parameter}"
    assert argument.flags.c_contiguous, f"argument {number} is not contiguous"
    return np.array(argument.ctypes.data, np.uintp) if is_array else np.array(argument)


def find_compiler():
    return shutil.which("g++") or missing_tool("the CUDA emulator needs g++")


def compile_unit(unit, flags, output):
    command = [find_compiler(), "-std=c++17", "-O1", *flags, "-o", output]
    command += ["-I", Path(__file__).parent, "-x", "c++", "-"]
    return subprocess.run(command, input=unit, text=True, capture_output=True, check=False)


@cache
def build(source, name, options, counting=False):
    flags = ["-shared", "-fPIC", "-U_FORTIFY_SOURCE", *options, f"-DKERNEL={name}"]
    headers = '#include "cuda_on_cpu.h"\n' + '#include "counting.h"\n' * counting
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "kernel.so"
        result = compile_unit(f'{headers}{source}\n#include "launcher.h"\n', flags, library)
        assert result.returncode == 0, result.stderr
        return EmulatedKernel(ctypes.CDLL(str(library)))
