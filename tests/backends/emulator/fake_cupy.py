"""The part of CuPy that the backend uses, as strict as CUDA where a mistake would be silent here.

Fresh memory is poisoned and fenced. A kernel takes only device arrays of its own types. An array
may be used only on its own device, and on another stream only after a synchronisation. As
in CUDA 12, to select a device opens it, and leaving a `Device` context selects the one before. To
destroy a stream opens the device that is current on that thread.
"""

import threading
import weakref
from types import SimpleNamespace

import numpy as np

from tests.backends.emulator.compiler import build

_DEFAULT_SHARED_LIMIT = 48 * 1024
_FENCE = 256
_POISON = 0xFF


class OutOfMemoryError(MemoryError):
    pass


class _Current(threading.local):
    """As in CUDA, a thread's device stays selected while Python clears the thread's variables."""

    stream = None

    def __init__(self, devices):
        self._devices = devices

    @property
    def device(self):
        return self._devices.get(threading.get_native_id(), 0)


class DeviceArray(np.ndarray):
    """Results of NumPy operations inherit the origin of their operand."""

    origin = None

    def __array_finalize__(self, parent):
        self.origin = getattr(parent, "origin", None)

    def get(self):
        self.origin.gpu.check_access(self)
        self.origin.gpu.downloaded_bytes += self.nbytes
        return np.array(self)


class FakeCupy:
    """Stands in for the module. It also records what crossed the bus and what was launched."""

    __version__ = "emulated"
    int64 = np.int64
    sort, zeros_like = staticmethod(np.sort), staticmethod(np.zeros_like)
    take_along_axis = staticmethod(np.take_along_axis)

    def __init__(self, memory_bytes=2**30, shared_limit=64 * 1024, counting=False):
        self.counting, self.flops, self.opened_devices = counting, np.zeros(2), set()
        self.memory_bytes, self.shared_limit = memory_bytes, shared_limit
        self.used_bytes = self.uploaded_bytes = self.downloaded_bytes = self.synchronisations = 0
        self.launches = []
        self.devices, self.live_streams = {}, 0
        self.current = _Current(self.devices)
        self.cuda = SimpleNamespace(
            Device=lambda index: _Device(self, index),
            Stream=lambda non_blocking: _Stream(self),
        )

    def empty(self, shape, dtype):
        self.opened_devices.add(self.current.device)
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if self.used_bytes + size > self.memory_bytes:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        memory = np.full(size + 2 * _FENCE, _POISON, np.uint8)
        self.used_bytes += size
        weakref.finalize(memory, self._release, size)
        array = memory[_FENCE:-_FENCE].view(dtype).reshape(shape).view(DeviceArray)
        array.origin = SimpleNamespace(
            gpu=self,
            device=self.current.device,
            stream=self.current.stream,
            synchronisations=self.synchronisations,
            fences=(memory[:_FENCE], memory[-_FENCE:]),
        )
        return array

    def ones(self, shape, dtype):
        return self._adopt(np.ones(shape, dtype))

    def asarray(self, host, blocking):
        assert host.flags.c_contiguous, "CuPy would keep this array's order, and kernels ignore it"
        array = self.empty(host.shape, host.dtype)
        array[...] = host
        self.uploaded_bytes += host.nbytes
        return array

    def stack(self, arrays):
        return self._adopt(np.stack(arrays))

    def RawKernel(self, code, name, options):
        return _RawKernel(self, code, name, options)

    def build(self, source, name, options):
        return build(source, name, options, self.counting)

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)

    def check_access(self, array):
        origin = array.origin
        assert origin.device == self.current.device, "the array is on another device"
        settled = origin.synchronisations < self.synchronisations
        assert settled or origin.stream is self.current.stream, "a race between two streams"
        assert all((fence == _POISON).all() for fence in origin.fences), "a write out of bounds"

    def _adopt(self, values):
        array = self.empty(values.shape, values.dtype)
        array[...] = values
        return array

    def _release(self, size):
        self.used_bytes -= size


class _Device:
    def __init__(self, gpu, index):
        self._gpu, self._index = gpu, index
        self.attributes = {"MaxSharedMemoryPerBlockOptin": gpu.shared_limit}

    @property
    def mem_info(self):
        return self._gpu.memory_bytes - self._gpu.used_bytes, self._gpu.memory_bytes

    def synchronize(self):
        self._gpu.synchronisations += 1

    def use(self):
        self._gpu.devices[threading.get_native_id()] = self._index
        self._gpu.opened_devices.add(self._index)

    def __enter__(self):
        self._previous = self._gpu.current.device
        self.use()
        return self

    def __exit__(self, *_):
        _Device(self._gpu, self._previous).use()


class _Stream:
    def __init__(self, gpu):
        self._gpu, self._current = gpu, gpu.current
        self._device, self._name = gpu.current.device, object()
        gpu.live_streams += 1

    def __del__(self):
        self._gpu.opened_devices.add(self._gpu.devices.get(threading.get_native_id(), 0))
        self._gpu.live_streams -= 1

    def __enter__(self):
        assert self._current.device == self._device, "the stream is on another device"
        self._current.stream = self._name

    def __exit__(self, *_):
        self._current.stream = None


class _RawKernel:
    def __init__(self, gpu, *definition):
        self._gpu, self._definition = gpu, definition
        self.max_dynamic_shared_size_bytes = _DEFAULT_SHARED_LIMIT

    def compile(self):
        return self._gpu.build(*self._definition)

    def __call__(self, grid, block, args, *, shared_mem):
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        assert shared_mem <= min(self.max_dynamic_shared_size_bytes, self._gpu.shared_limit)
        arrays = [argument for argument in args if isinstance(argument, np.ndarray)]
        assert all(isinstance(array, DeviceArray) for array in arrays), "a host array was passed"
        kernel = self.compile()
        before = kernel.flops()
        kernel.launch(blocks, threads, shared_mem, args)
        self._gpu.flops += kernel.flops() - before
        for array in arrays:
            self._gpu.check_access(array)
        self._gpu.launches.append(
            SimpleNamespace(name=self._definition[1], shared_bytes=shared_mem, blocks=blocks)
        )
