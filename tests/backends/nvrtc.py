"""Compiles CUDA source with NVRTC, the compiler that CuPy uses. It needs no GPU and no driver."""

import ctypes
import re
from dataclasses import dataclass
from functools import cache
from importlib import metadata

from tests.backends.tools import missing_tool

_USAGE = re.compile(
    r"Function properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, "
    r"(\d+) bytes spill loads.*?Used (\d+) registers([^\n]*)",
    re.DOTALL,
)


@dataclass(frozen=True)
class Usage:
    stack_bytes: int
    spilled_bytes: int
    registers: int
    shared_bytes: int


@cache
def _library():
    try:
        files = {file.name: file for file in metadata.files("nvidia-cuda-nvrtc-cu12")}
        path = files["libnvrtc.so.12"].locate()
    except (metadata.PackageNotFoundError, KeyError):
        missing_tool("NVRTC is not installed; it comes with the dev extra on Linux")
    for builtins in path.parent.glob("libnvrtc-builtins.so.*"):  # NVRTC looks for it by name
        ctypes.CDLL(str(builtins))
    return ctypes.CDLL(str(path))


def compile_for(architecture, source, options=()):
    """Builds machine code with CuPy's options, and returns what each kernel uses."""
    nvrtc, program, size = _library(), ctypes.c_void_p(), ctypes.c_size_t()
    flags = [*options, f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
    flags.append("--no-cache")  # a cached build reports nothing
    encoded = (ctypes.c_char_p * len(flags))(*(flag.encode() for flag in flags))
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    status = nvrtc.nvrtcCompileProgram(program, len(flags), encoded)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, buffer)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    log = buffer.value.decode()
    assert status == 0, log
    assert "kernel.cu(" not in log, log  # a warning about the source
    usage = {}
    for name, stack, stores, loads, registers, rest in _USAGE.findall(log):
        shared = sum(map(int, re.findall(r"(\d+) bytes smem", rest)))
        usage[name] = Usage(int(stack), int(stores) + int(loads), int(registers), shared)
    return usage
