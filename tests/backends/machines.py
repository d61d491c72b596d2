"""Stand-ins for the NVIDIA driver and for backends, to act out other people's machines."""

from dataclasses import replace

from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.numpy_backend import NumpyBackend

TWO_CARDS = (("Card A", (8, 6)), ("Card B", (9, 0)))


class Driver:
    """The driver API's calls, which answer through pointers and return a status."""

    def __init__(self, cards=(("Card A", (8, 6)),), version=12080, init_status=0):
        self.cards, self.version, self.init_status = cards, version, init_status

    def cuInit(self, flags):
        return self.init_status or (0 if self.cards else 100)

    def cuDriverGetVersion(self, out):
        return _answer(out, self.version)

    def cuDeviceGetCount(self, out):
        return _answer(out, len(self.cards))

    def cuDeviceGet(self, out, index):
        return _answer(out, index)

    def cuDeviceGetName(self, out, size, handle):
        out.value = self.cards[handle.value][0].encode()
        return 0

    def cuDeviceTotalMem_v2(self, out, handle):
        return _answer(out, 24 * 2**30)

    def cuDeviceGetAttribute(self, out, attribute, handle):
        return _answer(out, self.cards[handle.value][1][{75: 0, 76: 1}[attribute]])


def _answer(pointer, value):
    pointer.contents.value = value
    return 0


def install(monkeypatch, folder, driver, card_on_bus=False):
    """Makes the probe find this driver, or none, and a PCI bus with or without an NVIDIA card."""

    def load():
        if driver is None:
            raise OSError("libcuda.so.1: cannot open shared object file")
        return driver

    devices = {"bridge": ("0x10de", "0x060400"), "other": ("0x8086", "0x030000")}
    if card_on_bus:
        devices["card"] = ("0x10de", "0x030200")
    for name, (vendor, kind) in devices.items():
        (folder / name).mkdir(exist_ok=True)
        (folder / name / "vendor").write_text(vendor + "\n")
        (folder / name / "class").write_text(kind + "\n")
    monkeypatch.setattr(nvidia, "_load_driver", load)
    monkeypatch.setattr(nvidia, "_PCI_DEVICES", folder)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


class Clock:
    """Time that passes only when a `PacedBackend` scores."""

    now = 0.0

    def perf_counter(self):
        return self.now


class PacedBackend(NumpyBackend):
    """Takes a set time for each tiling, and adds `offset` to one of its scores."""

    def __init__(self, problem, clock, seconds, offset=0.0, field="mean_sum_rate"):
        super().__init__(problem)
        self.clock, self.seconds, self.offset, self.field = clock, seconds, offset, field

    def score(self, tilings, progress=None):
        self.clock.now += self.seconds * len(tilings)
        scores = super().score(tilings, progress)
        return replace(scores, **{self.field: getattr(scores, self.field) + self.offset})
