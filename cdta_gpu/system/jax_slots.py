"""The slots in JAX: jitted, and vmapped over sectors and over drops."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.gpu import jax_devices
from cdta_gpu.backends.registry import locate
from cdta_gpu.system import array_slots
from cdta_gpu.system.layers import Layers
from cdta_gpu.system.scheduling import Scheduler, Timing

_JAX = array_slots.Library(jnp, jax.lax.fori_loop, jax.vmap)

_LAYER_STEP = 16
"""A sector's layers are padded to a multiple of this, so that few shapes are compiled."""


@partial(jax.jit, static_argnums=1)
def simulate_drops(layers: Layers, scheduler: Scheduler, timing: Timing) -> jax.Array:
    """`layers` and `timing` have the drops on their first axis."""
    return jax.vmap(lambda x, t: array_slots.user_rates(_JAX, x, scheduler, t))(layers, timing)


def user_rates(
    drops: Sequence[tuple[Layers, Timing]], scheduler: Scheduler, compute: Compute
) -> np.ndarray:
    """(drop, user). The drops have equally many users and sectors, and any layouts."""
    offered = -(-max(x.user.shape[1] for x, _ in drops) // _LAYER_STEP) * _LAYER_STEP
    padded = [(_padded(layers, offered), timing) for layers, timing in drops]
    padded += padded[:1] * (2 ** (len(drops) - 1).bit_length() - len(drops))
    stacked = jax.tree.map(lambda *values: np.stack(values), *padded)
    device = jax_devices.find(locate("jax", compute, frozenset()))
    with jax.enable_x64(True):
        layers, timing = jax.device_put(stacked, device)
        return np.asarray(simulate_drops(layers, scheduler, timing))[: len(drops)]


def _padded(layers: Layers, offered: int) -> Layers:
    none, more = (0, 0), (0, offered - layers.user.shape[1])
    return layers._replace(
        user=np.pad(layers.user, (none, more), constant_values=-1),
        gram=np.pad(layers.gram, (none, more, more)),
        coupling=np.pad(layers.coupling, (none, more, none, none, none)),
    )
