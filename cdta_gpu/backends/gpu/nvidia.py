"""What NVIDIA hardware and driver this machine has, found without importing JAX or CuPy."""

import ctypes
import os
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

from cdta_gpu.support.errors import BackendUnavailableError

_DRIVER_LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_PCI_DEVICES = Path("/sys/bus/pci/devices")
_PCI_VENDOR_NVIDIA = "0x10de"
_PCI_CLASS_DISPLAY = "0x03"

# Values of CUresult and CUdevice_attribute in the driver API.
_ERROR_NO_DEVICE = 100
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76

_OLDEST_CAPABILITY_OF_CUDA13 = (7, 5)


@dataclass(frozen=True)
class Gpu:
    """One CUDA device. `index` is the number that `--device`, JAX and CuPy all use."""

    index: int
    name: str
    memory_bytes: int
    capability: tuple[int, int]

    @property
    def label(self) -> str:
        return f"GPU {self.index} ({self.name})"


@dataclass(frozen=True)
class Hardware:
    """The result of asking the driver.

    Attributes:
        gpus: the devices that CUDA programs can use.
        cuda_version: the newest CUDA that the driver supports, or None without a driver.
        obstacle: why there is no device, and the remedy. Empty if there is one.
        idle_card: whether an NVIDIA card is plugged in although the driver offers no device.
    """

    gpus: tuple[Gpu, ...] = ()
    cuda_version: tuple[int, int] | None = None
    obstacle: str = ""
    idle_card: bool = False

    @property
    def install_advice(self) -> str:
        """How to install the GPU libraries which suit this driver and these cards."""
        recent_driver = self.cuda_version is not None and self.cuda_version >= (13, 0)
        recent_cards = all(gpu.capability >= _OLDEST_CAPABILITY_OF_CUDA13 for gpu in self.gpus)
        extra = "cuda13" if recent_driver and recent_cards else "cuda12"
        install = f'`pip install ".[{extra}]"` in the cdta-gpu checkout.'
        if self.cuda_version is not None and self.cuda_version < (12, 0):
            return f"The NVIDIA driver is too old. Update it to 525 or later, then run {install}"
        return f"Run {install}"

    def gpu(self, index: int | None) -> Gpu:
        """The device with that number, or the first."""
        if not self.gpus:
            raise BackendUnavailableError(self.obstacle)
        if not 0 <= (index or 0) < len(self.gpus):
            labels = ", ".join(gpu.label for gpu in self.gpus)
            raise BackendUnavailableError(f"There is no GPU {index}. Choose from {labels}.")
        return self.gpus[index or 0]


def probe() -> Hardware:
    """Asks the driver for its devices. This creates no context and takes no device memory."""
    try:
        driver = _load_driver()
    except OSError:
        return _without_device(
            None,
            "No NVIDIA driver was found. If there is an NVIDIA card, install its driver, "
            "and start any container with `--gpus all`.",
        )
    number, count = ctypes.c_int(), ctypes.c_int()
    driver.cuDriverGetVersion(ctypes.pointer(number))
    version = (number.value // 1000, number.value % 1000 // 10)
    status = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.pointer(count))
    if status not in (0, _ERROR_NO_DEVICE):
        return _without_device(
            version,
            f"The NVIDIA driver did not start (CUDA error {status}). Check that `nvidia-smi` "
            "works, and reboot if the driver was just updated.",
        )
    if not count.value:
        if "CUDA_VISIBLE_DEVICES" in os.environ:
            return Hardware((), version, "CUDA_VISIBLE_DEVICES hides every GPU. Unset it.")
        return _without_device(version, "The NVIDIA driver sees no GPU. Check `nvidia-smi`.")
    return Hardware(tuple(_read_gpu(driver, index) for index in range(count.value)), version)


def _load_driver() -> ctypes.CDLL:
    return ctypes.CDLL(_DRIVER_LIBRARY)


def _read_gpu(driver: ctypes.CDLL, index: int) -> Gpu:
    handle, major, minor, memory = ctypes.c_int(), ctypes.c_int(), ctypes.c_int(), ctypes.c_size_t()
    name = ctypes.create_string_buffer(256)
    driver.cuDeviceGet(ctypes.pointer(handle), index)
    driver.cuDeviceGetName(name, len(name), handle)
    driver.cuDeviceTotalMem_v2(ctypes.pointer(memory), handle)
    driver.cuDeviceGetAttribute(ctypes.pointer(major), _CAPABILITY_MAJOR, handle)
    driver.cuDeviceGetAttribute(ctypes.pointer(minor), _CAPABILITY_MINOR, handle)
    return Gpu(index, name.value.decode(errors="replace"), memory.value, (major.value, minor.value))


def _without_device(version: tuple[int, int] | None, obstacle: str) -> Hardware:
    return Hardware((), version, obstacle, idle_card=_card_on_bus())


def _card_on_bus() -> bool:
    try:
        return any(
            (device / "vendor").read_text().startswith(_PCI_VENDOR_NVIDIA)
            and (device / "class").read_text().startswith(_PCI_CLASS_DISPLAY)
            for device in _PCI_DEVICES.iterdir()
        )
    except OSError:  # only Linux lists the bus there
        return False


def one_line(error: BaseException) -> str:
    """The start of a GPU library's message, which can run to pages."""
    return textwrap.shorten(str(error), 240, placeholder=" …") or type(error).__name__
