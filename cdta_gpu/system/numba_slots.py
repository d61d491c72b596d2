"""The slots of one drop, compiled with Numba.

Adding a layer to the chosen ones needs only their Gram matrix G. For every candidate c the kernel
keeps a = G⁻¹ g and the residual power r = G_cc − gᴴ a, where g is c's column of the Gram matrix.
With c added, d = diag(G⁻¹) grows by |a|²/r, and c's own d is 1/r.
"""

import math
from typing import NamedTuple

import numpy as np

from cdta_gpu.support.jit import Kernel, inline, multiply_add, step
from cdta_gpu.system.layers import Layers
from cdta_gpu.system.scheduling import DEPENDENT, LEAST_AVERAGE, TIE, Scheduler, Timing


class _Sector(NamedTuple):
    """Working memory for one sector in one slot. `n` runs over the chosen layers."""

    scale: np.ndarray
    """(layer,): 1 over the amplitude of noise plus interference."""
    weight: np.ndarray
    residual: np.ndarray
    merit: np.ndarray
    own: np.ndarray
    """(layer,): a candidate's own part of its merit."""
    projection: np.ndarray
    """(layer, n): a."""
    chosen: np.ndarray
    d: np.ndarray
    before: np.ndarray
    """(n,): 1 + SINR with one more layer's share of the power gone, but before it is added."""
    beams: np.ndarray
    """(n, n): each beam's coefficients on the conjugates of the chosen rows."""
    field: np.ndarray
    """(beam of a pair, real | imaginary, rx polarisation × user)."""


class _Users(NamedTuple):
    """Each user's state. A covariance is (C₀₀, C₁₁, Re C₀₁, Im C₀₁), without the user's layers."""

    average: np.ndarray
    interference: np.ndarray
    total: np.ndarray
    covariance: np.ndarray
    own_sector: np.ndarray
    """The share of the covariance's trace that comes from the user's own sector."""
    wanted: np.ndarray
    """(user, its layer, rx polarisation): the channels of the layers sent to it."""
    sent: np.ndarray
    """How many layers are sent to the user."""


def user_rates(layers: Layers, scheduler: Scheduler, timing: Timing) -> np.ndarray:
    users, offered = len(layers.serving), layers.user.shape[1]
    most = min(scheduler.max_layers, offered) + 1  # beams are formed in pairs
    scale, weight, residual, merit, own = np.zeros((5, offered))
    sector = _Sector(
        scale,
        weight,
        residual,
        merit,
        own,
        np.zeros((offered, most), complex),
        np.zeros(most, np.int64),
        np.zeros(most),
        np.zeros(most),
        np.zeros((most, most), complex),
        np.zeros((2, 2, 2 * users)),
    )
    state = _Users(
        np.zeros(users),
        layers.interference.copy(),
        np.zeros(users),
        np.zeros((4, users)),
        np.zeros(users),
        np.zeros((users, 2, 2), complex),
        np.zeros(users, np.int64),
    )
    flat = layers._replace(coupling=layers.coupling.reshape(*layers.user.shape, 2, -1))
    _simulate(flat, scheduler, timing, sector, state)
    return state.total / (timing.slots - timing.warm_up)


def port_links(channels: np.ndarray, feeds: np.ndarray) -> np.ndarray:
    """As `layers.port_links`, using that each element feeds at most one sub-array."""
    users, sectors, _, polarisations, _ = channels.shape
    links = np.zeros((sectors, 2, polarisations * len(feeds), 2, users))
    subarray, element = np.nonzero(feeds)
    starts = np.searchsorted(subarray, np.arange(len(feeds) + 1))
    kernel = _SUMS[channels.dtype.type]
    kernel(channels, starts, element.copy(), feeds[subarray, element].astype(complex), links)
    return links


def _sum_elements(
    channels: np.ndarray,
    starts: np.ndarray,
    elements: np.ndarray,
    feeds: np.ndarray,
    links: np.ndarray,
) -> None:
    users, sectors, ports, polarisations, _ = channels.shape
    subarrays = len(starts) - 1
    for sector in range(sectors):
        for user in range(users):
            for rx in range(ports):
                for tx in range(polarisations):
                    row = channels[user, sector, rx, tx]
                    for n in range(subarrays):
                        total = 0j
                        for k in range(np.uint64(starts[n]), np.uint64(starts[n + 1])):
                            total += row[np.uint64(elements[k])] * feeds[k]
                        links[sector, 0, tx * subarrays + n, rx, user] = total.real
                        links[sector, 1, tx * subarrays + n, rx, user] = total.imag


_SUMS = {kind: Kernel(_sum_elements) for kind in (np.complex64, np.complex128)}


@inline
def _abs2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _plus_real(total: float, real: float, imag: float, factor: complex) -> float:
    """`total` plus the real part of (real + j·imag) · factor."""
    return multiply_add(imag, -factor.imag, multiply_add(real, factor.real, total))


@inline
def _plus_imag(total: float, real: float, imag: float, factor: complex) -> float:
    return multiply_add(imag, factor.real, multiply_add(real, factor.imag, total))


@inline
def _rate(sinr: float, scheduler: Scheduler) -> float:
    return min(math.log1p(sinr / scheduler.gap) / math.log(2), scheduler.cap)


@step
def _find_merits(
    gram: np.ndarray, offered: int, count: int, scheduler: Scheduler, work: _Sector
) -> float:
    """The weighted sum rate with each candidate added, in `work.merit`. Returns the highest.

    Logarithms take most of the time. So each candidate first gets an upper bound, from
    ln x ≤ 2(x − 1)/(x + 1) for x ≤ 1, and only those that could win get their exact merit.
    """
    a, d, merit, before = work.projection, work.d, work.merit, work.before
    power, ceiling = 1 / ((count + 1) * scheduler.gap), 2.0**scheduler.cap
    base, first = 0.0, 0
    for n in range(count):
        before[n] = min(1 + power / d[n], ceiling)
        base += work.weight[work.chosen[n]] * math.log(before[n])
    for c in range(offered):
        merit[c] = 0.0
        if work.residual[c] > DEPENDENT * gram[c, c].real * work.scale[c] ** 2:
            own = min(math.log1p(power * work.residual[c]), scheduler.cap * math.log(2))
            work.own[c], inverse, bound = work.weight[c] * own, 1 / work.residual[c], 0.0
            for n in range(count):
                after = d[n] + _abs2(a[c, n]) * inverse
                x, y = min(after + power, ceiling * after), before[n] * after
                bound += work.weight[work.chosen[n]] * (x - y) / (x + y)
            merit[c] = base + work.own[c] + 2 * bound
            first = c if merit[c] > merit[first] else first

    best = 0.0
    for turn in range(offered):
        c = (first + turn) % offered
        if merit[c] > 0 and merit[c] >= best * (1 - 2 * TIE):
            merit[c], inverse = work.own[c], 1 / work.residual[c]
            for n in range(count):
                gain = min(1 + power / (d[n] + _abs2(a[c, n]) * inverse), ceiling)
                merit[c] += work.weight[work.chosen[n]] * math.log(gain)
            best = max(best, merit[c])
    return best


@step
def _choose(gram: np.ndarray, offered: int, scheduler: Scheduler, work: _Sector) -> int:
    """Adds layers to `work.chosen` while the weighted sum rate rises. Returns how many."""
    scale, residual, a, d, chosen = work.scale, work.residual, work.projection, work.d, work.chosen
    for c in range(offered):
        residual[c] = gram[c, c].real * scale[c] ** 2
    level = 0.0
    for count in range(min(scheduler.max_layers, offered)):
        best = _find_merits(gram, offered, count, scheduler, work)
        if best <= level * (1 + TIE):
            return count
        level, new = best, 0
        while work.merit[new] < best * (1 - TIE):
            new += 1

        pivot, residual[new] = residual[new], 0.0
        for n in range(count):
            d[n] += _abs2(a[new, n]) / pivot
        chosen[count], d[count] = new, 1 / pivot
        for c in range(offered):
            if residual[c] > 0:
                rest = gram[new, c] * scale[c]
                for n in range(count):
                    rest -= gram[new, chosen[n]] * scale[chosen[n]] * a[c, n]
                rest *= scale[new] / pivot
                for n in range(count):
                    a[c, n] -= a[new, n] * rest
                a[c, count] = rest
                residual[c] -= _abs2(rest) * pivot
    return min(scheduler.max_layers, offered)


@step
def _precode(gram: np.ndarray, count: int, work: _Sector) -> None:
    """Regularised zero forcing: B = (G + count·I)⁻¹, with each beam scaled to its power."""
    b, chosen, scale = work.beams, work.chosen, work.scale
    for i in range(count):
        for j in range(count):
            b[i, j] = gram[chosen[i], chosen[j]] * (scale[chosen[i]] * scale[chosen[j]])
        b[i, i] += count
    for k in range(count):  # Gauss-Jordan, which needs no pivoting on a positive definite matrix
        inverse, b[k, k] = 1 / b[k, k].real, 1
        for j in range(count):
            b[k, j] *= inverse
        for i in range(count):
            if i != k:
                factor, b[i, k] = b[i, k], 0
                for j in range(count):
                    b[i, j] -= factor * b[k, j]
    for beam in range(count):
        for n in range(count):
            b[n, beam] *= scale[chosen[n]]
        norm = 0.0
        for i in range(count):
            row = 0j
            for j in range(count):
                row += gram[chosen[i], chosen[j]] * b[j, beam]
            norm += (b[i, beam].conjugate() * row).real
        for n in range(count):
            b[n, beam] *= 1 / math.sqrt(count * norm)


@step
def _two_fields(coupling: np.ndarray, count: int, first: int, work: _Sector) -> None:
    """What every port receives of the beams `first` and `first + 1`."""
    work.field[:] = 0
    re0, im0, re1, im1 = work.field[0, 0], work.field[0, 1], work.field[1, 0], work.field[1, 1]
    for n in range(0, count, 2):  # two layers at a time, which halves the loads and stores
        m = min(n + 1, count - 1)
        a_re, a_im = coupling[work.chosen[n], 0], coupling[work.chosen[n], 1]
        b_re, b_im = coupling[work.chosen[m], 0], coupling[work.chosen[m], 1]
        p, q = work.beams[n, first], work.beams[n, first + 1]
        r, s = work.beams[m, first] * (m > n), work.beams[m, first + 1] * (m > n)
        for port in range(len(a_re)):
            x, y, u, v = a_re[port], a_im[port], b_re[port], b_im[port]
            re0[port] = _plus_real(_plus_real(re0[port], x, y, p), u, v, r)
            im0[port] = _plus_imag(_plus_imag(im0[port], x, y, p), u, v, r)
            re1[port] = _plus_real(_plus_real(re1[port], x, y, q), u, v, s)
            im1[port] = _plus_imag(_plus_imag(im1[port], x, y, q), u, v, s)


@step
def _add_beam(field: np.ndarray, owner: int, members: np.ndarray, state: _Users) -> None:
    """Adds a beam to every user's covariance but its owner's. `members` are its sector's users."""
    users = len(state.total)
    re0, re1, im0, im1 = field[0, :users], field[0, users:], field[1, :users], field[1, users:]
    wanted = state.wanted[owner, state.sent[owner]]
    wanted[0], wanted[1] = complex(re0[owner], im0[owner]), complex(re1[owner], im1[owner])
    state.sent[owner] += 1
    re0[owner] = re1[owner] = im0[owner] = im1[owner] = 0
    for u in members:
        state.own_sector[u] += re0[u] ** 2 + im0[u] ** 2 + re1[u] ** 2 + im1[u] ** 2
    first, second = state.covariance[0], state.covariance[1]
    real, imag = state.covariance[2], state.covariance[3]
    for u in range(users):
        first[u] += re0[u] * re0[u] + im0[u] * im0[u]
        second[u] += re1[u] * re1[u] + im1[u] * im1[u]
    for u in range(users):
        real[u] += re0[u] * re1[u] + im0[u] * im1[u]
        imag[u] += im0[u] * re1[u] - re0[u] * im1[u]


@step
def _received_rate(user: int, scheduler: Scheduler, state: _Users) -> float:
    """MMSE-IRC: SINR = xᴴ C⁻¹ x, where C holds the noise and every other beam."""
    rate, known = 0.0, state.covariance[:, user]
    for layer in range(state.sent[user]):
        first, second, cross = 1 + known[0], 1 + known[1], complex(known[2], known[3])
        if state.sent[user] == 2:
            other = state.wanted[user, 1 - layer]
            first, second = first + _abs2(other[0]), second + _abs2(other[1])
            cross += other[0] * other[1].conjugate()
        x = state.wanted[user, layer]
        rest = _abs2(x[1] - cross.conjugate() * x[0] / first)
        rate += _rate(_abs2(x[0]) / first + rest / max(second - _abs2(cross) / first, 1), scheduler)
    return rate


@Kernel
def _simulate(
    layers: Layers, scheduler: Scheduler, timing: Timing, work: _Sector, state: _Users
) -> None:
    ports = round(1 / layers.per_port)
    for slot in range(timing.slots):
        state.covariance[:] = 0
        state.own_sector[:] = 0
        state.sent[:] = 0
        for sector in range(len(layers.user)):
            owners, offered = layers.user[sector], 0
            while offered < len(owners) and owners[offered] >= 0:
                work.scale[offered] = 1 / math.sqrt(1 + state.interference[owners[offered]])
                work.weight[offered] = 1 / (state.average[owners[offered]] + LEAST_AVERAGE)
                offered += 1
            count = _choose(layers.gram[sector], offered, scheduler, work)
            _precode(layers.gram[sector], count, work)
            for beam in range(count):
                if beam % 2 == 0:
                    _two_fields(layers.coupling[sector], count, beam, work)
                owner = owners[work.chosen[beam]]
                _add_beam(work.field[beam % 2], owner, owners[:offered:ports], state)

        share = 1 / min(slot + 1, timing.averaging)
        for user in range(len(state.total)):
            rate = _received_rate(user, scheduler, state)
            heard = state.covariance[0, user] + state.covariance[1, user] - state.own_sector[user]
            state.total[user] += rate * (slot >= timing.warm_up)
            state.average[user] += share * (rate - state.average[user])
            measured = max(heard, 0) * layers.per_port
            state.interference[user] += share * (measured - state.interference[user])
