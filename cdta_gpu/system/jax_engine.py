"""The simulation in JAX: jitted, and vmapped over designs and tilts.

A drop's channels are summed from its rays on the device, and stay there. The host gets each link's
mean gain, from which users choose their sectors, and the rates.
"""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from cdta_gpu.backends.gpu import jax_devices
from cdta_gpu.backends.gpu.failures import failures_explained, is_out_of_memory
from cdta_gpu.backends.gpu.jax_buffers import round_down, round_up
from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.scaling import AnyArray
from cdta_gpu.channel import plane_waves
from cdta_gpu.channel.moving_users import LINKS_AT_ONCE
from cdta_gpu.channel.plane_waves import Waves
from cdta_gpu.system import array_slots, uplink
from cdta_gpu.system.array_engine import NumpyEngine, Simulate
from cdta_gpu.system.drop import DropChannels, NetworkLink, Support, Transmitter
from cdta_gpu.system.port_links import Downlink, Schedule
from cdta_gpu.system.uplink import Uplink

JAX = array_slots.Library(jnp, jax.lax.fori_loop)

_LOAD_STEP, _SILENT_STEP = 4, 32
"""A sector's users, and a slot's silent ones, are padded to multiples, so few shapes compile."""

_GPU_SHARE, _CPU_BYTES = 0.5, 2**30
"""Ours: the memory for one batch of designs. The rest of a GPU's holds drops."""


@partial(jax.jit, static_argnums=0)
def downlink_rates(link: NetworkLink, errors: AnyArray, downlinks: Downlink) -> jax.Array:
    """`downlinks` have the designs on their first axis."""
    return jax.vmap(partial(array_slots.downlink_rates, JAX, link, errors))(downlinks)


@partial(jax.jit, static_argnums=0)
def uplink_rates(link: NetworkLink, errors: AnyArray, uplinks: Uplink) -> jax.Array:
    return jax.vmap(partial(uplink.uplink_rates, JAX, link, errors))(uplinks)


@partial(jax.jit, static_argnums=0)
def _mapped(function: Callable[..., Any], shared: AnyArray, arguments: tuple[Any, ...]) -> Any:
    return jax.vmap(partial(function, jnp, shared))(*arguments)


_schedule = jax.jit(partial(array_slots.simulate_downlink, JAX), static_argnums=(0, 3))
_sum_waves = jax.jit(partial(plane_waves.sum_waves, jnp), static_argnums=(1, 2))


@partial(jax.jit, donate_argnums=0)
def _written(into: jax.Array, places: AnyArray, values: AnyArray) -> jax.Array:
    return into.at[places].set(values.astype(into.dtype), mode="drop")


def design_bytes(shape: Sequence[int], subarrays: int, max_layers: int = 16) -> int:
    """What one design of a batch needs, on a drop whose links have this shape."""
    subcarriers, users, sectors, user_ports, polarisations, _ = shape
    ports = polarisations * subarrays
    links, fields = (sectors * user_ports * users * x for x in (ports, min(max_layers, ports)))
    offered = sectors * (3 * user_ports * math.ceil(users / sectors)) ** 2
    covariance = sectors * min(ports, users + max_layers) ** 2
    return 16 * ((subcarriers + 4) * links + 4 * fields + 2 * offered + 4 * covariance)


class _Device:
    """What all threads know of one device. A GPU takes one batch at a time."""

    def __init__(self, gpu: Gpu | None) -> None:
        self.label, self.handle = gpu.label if gpu else "the CPU", jax_devices.find(gpu)
        self.batch_bytes = int(_GPU_SHARE * gpu.memory_bytes) if gpu else _CPU_BYTES
        self.turn = threading.Lock() if gpu else nullcontext()


_device = cache(_Device)


class JaxEngine(NumpyEngine):
    support: ClassVar[Support] = Support("jax", designs_at_once=8, checked_by=("numba",))

    def __init__(self, gpu: Gpu | None) -> None:
        self.device = _device(gpu)

    @contextmanager
    def working(self) -> Iterator[None]:
        with (
            failures_explained("jax", self.device.label),
            jax.enable_x64(True),
            jax.default_device(self.device.handle),
        ):
            yield

    def kept(self, array: np.ndarray) -> jax.Array:
        return jax.device_put(array, self.device.handle)

    def empty_channels(self, shape: tuple[int, ...]) -> jax.Array:
        return jnp.zeros(shape, np.complex64)

    def sum_waves(self, waves: Waves, rows: int, columns: int) -> jax.Array:
        return _sum_waves(Waves(*(_padded(x, LINKS_AT_ONCE) for x in waves)), rows, columns)

    def gathered(self, pieces: Iterable[tuple[np.ndarray, Any]], into: Any) -> jax.Array:
        for places, values in pieces:
            full = values if len(values) == LINKS_AT_ONCE else _padded(values, LINKS_AT_ONCE)
            into = _written(into, _padded(places, LINKS_AT_ONCE, value=len(into)), full)
        return into

    def in_batches(
        self, simulate: Simulate, transmitters: Sequence[Transmitter], drop: DropChannels
    ) -> np.ndarray:
        """A batch that runs out of memory is halved, for this drop and all later ones."""
        device, rates = self.device, list[np.ndarray]()
        need = design_bytes(drop.links.shape, len(transmitters[0].feeds))
        while waiting := transmitters[len(rates) :]:
            fitting = min(max(1, device.batch_bytes // need), self.support.designs_at_once)
            batch = waiting[: round_down(fitting)]
            try:
                with device.turn:
                    rates.extend(simulate(batch))
            except Exception as error:
                if len(batch) == 1 or not is_out_of_memory(error):
                    raise
                device.batch_bytes = need * round_up(len(batch), least=1) // 2
        return np.array(rates)

    def each(
        self, function: Callable[..., Any], shared: AnyArray, arguments: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        results = _mapped(function, shared, _stacked(arguments))
        return [jax.tree.map(lambda x, n=n: x[n], results) for n in range(len(arguments))]

    def downlink_rates(
        self, link: NetworkLink, errors: np.ndarray | None, downlinks: Sequence[Downlink]
    ) -> np.ndarray:
        return np.asarray(downlink_rates(link, errors, _stacked(_alike(downlinks))))[
            : len(downlinks)
        ]

    def schedule(
        self, link: NetworkLink, errors: np.ndarray | None, downlink: Downlink, last_slots: int
    ) -> tuple[np.ndarray, Schedule]:
        return jax.tree.map(np.asarray, _schedule(link, errors, *_alike([downlink]), last_slots))

    def uplink_rates(
        self, link: NetworkLink, errors: np.ndarray, uplinks: Sequence[Uplink]
    ) -> np.ndarray:
        slots = max(len(x.entries) for x in uplinks)
        silent = _next_multiple(max(x.turns.silent.shape[1] for x in uplinks), _SILENT_STEP)
        padded = [
            x._replace(
                entries=_padded(x.entries, slots),
                turns=x.turns._replace(
                    senders=_padded(x.turns.senders, slots),
                    place=_padded(x.turns.place, slots),
                    silent=_padded(_padded(x.turns.silent, slots), silent, axis=1),
                ),
            )
            for x in uplinks
        ]
        return np.asarray(uplink_rates(link, errors, _stacked(padded)))[: len(uplinks)]


def _alike(downlinks: Sequence[Downlink]) -> list[Downlink]:
    """Padded to one shape."""
    places = _next_multiple(max(x.members.shape[1] for x in downlinks), _LOAD_STEP)
    slots = max(x.timing.slots for x in downlinks)
    return [
        x._replace(
            members=_padded(x.members, places, axis=1),
            sounding=x.sounding and x.sounding._replace(entries=_padded(x.sounding.entries, slots)),
        )
        for x in downlinks
    ]


def _stacked(designs: Sequence[Any]) -> Any:
    """With the first design repeated up to a power of two, so that few shapes are compiled."""
    repeats = round_up(len(designs), least=1) - len(designs)
    return jax.tree.map(lambda *values: jnp.stack(values), *designs, *[designs[0]] * repeats)


def _padded(array: np.ndarray, length: int, axis: int = 0, value: int = -1) -> np.ndarray:
    """Among indices, −1 stands for no user."""
    widths = [(0, length - size if n == axis else 0) for n, size in enumerate(array.shape)]
    return np.pad(array, widths, constant_values=value)


def _next_multiple(count: int, step: int) -> int:
    return step * math.ceil(count / step)
