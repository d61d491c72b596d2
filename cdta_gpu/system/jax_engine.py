"""The slots in JAX: jitted, and vmapped over designs and tilts."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.gpu import jax_devices
from cdta_gpu.backends.registry import locate
from cdta_gpu.backends.scaling import AnyArray
from cdta_gpu.system import array_slots, uplink
from cdta_gpu.system.array_engine import NumpyEngine
from cdta_gpu.system.drop import DropChannels, Extent, NetworkLink, Support, Transmitter
from cdta_gpu.system.port_links import Downlink
from cdta_gpu.system.uplink import Uplink

JAX = array_slots.Library(jnp, jax.lax.fori_loop)

_LOAD_STEP = 4
"""A sector's users are padded to a multiple of this, so that few shapes are compiled."""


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


class JaxEngine(NumpyEngine):
    support: ClassVar[Support] = Support("jax", designs_at_once=8, checked_by=("numba",))

    def __init__(self, compute: Compute) -> None:
        self._device = jax_devices.find(locate("jax", compute, frozenset()))

    def user_rates(
        self,
        drop: DropChannels,
        transmitters: Sequence[Transmitter],
        link: NetworkLink,
        extent: Extent,
    ) -> np.ndarray:
        with jax.enable_x64(True), jax.default_device(self._device):
            return super().user_rates(drop, transmitters, link, extent)

    def each(
        self, function: Callable[..., Any], shared: AnyArray, arguments: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        results = _mapped(function, shared, _stacked(arguments))
        return [jax.tree.map(lambda x, n=n: x[n], results) for n in range(len(arguments))]

    def downlink_rates(
        self, link: NetworkLink, errors: np.ndarray | None, downlinks: Sequence[Downlink]
    ) -> np.ndarray:
        places = -(-max(x.members.shape[1] for x in downlinks) // _LOAD_STEP) * _LOAD_STEP
        slots = max(x.timing.slots for x in downlinks)
        padded = [
            x._replace(
                members=_padded(x.members, places, axis=1),
                sounding=x.sounding
                and x.sounding._replace(entries=_padded(x.sounding.entries, slots)),
            )
            for x in downlinks
        ]
        return np.asarray(downlink_rates(link, errors, _stacked(padded)))[: len(downlinks)]

    def uplink_rates(
        self, link: NetworkLink, errors: np.ndarray, uplinks: Sequence[Uplink]
    ) -> np.ndarray:
        slots = max(len(x.entries) for x in uplinks)
        padded = [
            x._replace(
                entries=_padded(x.entries, slots),
                turns=x.turns._replace(
                    senders=_padded(x.turns.senders, slots), place=_padded(x.turns.place, slots)
                ),
            )
            for x in uplinks
        ]
        return np.asarray(uplink_rates(link, errors, _stacked(padded)))[: len(uplinks)]


def _stacked(designs: Sequence[Any]) -> Any:
    """With the first design repeated up to a power of two, so that few shapes are compiled."""
    repeats = 2 ** (len(designs) - 1).bit_length() - len(designs)
    return jax.tree.map(lambda *values: jnp.stack(values), *designs, *[designs[0]] * repeats)


def _padded(indices: np.ndarray, length: int, axis: int = 0) -> np.ndarray:
    """With −1, which stands for no user."""
    widths = [(0, length - size if n == axis else 0) for n, size in enumerate(indices.shape)]
    return np.pad(indices, widths, constant_values=-1)
