"""A device that stays open for a run, so that element channels are uploaded only once."""

import threading
from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.scaling import AnyArray
from cdta_gpu.link.element_channels import ElementChannels
from cdta_gpu.link.problem import Problem


class OpenDevice:
    """What a run's backends share on one device. `gpu` is None for JAX on the CPU.

    Channels of up to `room_bytes` in all stay on the device for as long as the host keeps them.
    """

    def __init__(self, gpu: Gpu | None, room_bytes: int = 0) -> None:
        self.gpu, self._room_bytes, self._lock = gpu, room_bytes, threading.Lock()
        self._held = WeakKeyDictionary[ElementChannels, list[AnyArray]]()

    def channels(
        self, problem: Problem, upload: Callable[[np.ndarray], AnyArray]
    ) -> tuple[list[AnyArray], np.ndarray]:
        """`ElementChannels.arrays` on the device, and the places of the problem's drops in them."""

        def uploaded(channels: ElementChannels) -> list[AnyArray]:
            return [upload(np.ascontiguousarray(x, _kind(x))) for x in channels.arrays]

        whole, drops = problem.source
        with self._lock:
            if whole not in self._held:
                if sum(x.nbytes for x in (whole, *self._held)) > self._room_bytes:
                    own = ElementChannels(problem.channels, problem.estimates)
                    return uploaded(own), np.arange(problem.drops)
                self._held[whole] = uploaded(whole)
            return self._held[whole], drops

    def close(self) -> None:
        self._held.clear()


def _kind(channels: np.ndarray) -> type:
    return np.complex64 if channels.dtype == np.complex64 else complex
