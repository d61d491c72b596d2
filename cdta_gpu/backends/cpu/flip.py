"""From one member of a flip group to the next.

Two tiles with channels a and b and sizes p and q add a aᴴ + b bᴴ = s sᴴ + t tᴴ to G, per
polarisation, where s = (√p a + √q b) / √(p + q) and t = (√q a − √p b) / √(p + q). Since s is the
channel of their whole region, retiling the region changes only t:

    G′ = G + X Σ Xᴴ      X = [t′ t′ t t], two polarisations of each      Σ = diag(1, 1, −1, −1)

By Woodbury's identity the new state is then one more panel of elimination. With Z the flip's
columns of the state, and L Σ Lᴴ their 4 × 4 corner:

    Y Σ Lᴴ = Z      d′ = d − diag(Y Σ Yᴴ)      state′ = state − Y Σ Yᴴ for the flips still open

Adding comes before removing, so no pivot is small unless the new tiling is itself near singular.
"""

from cdta_gpu.backends.cpu.algebra import (
    PANEL,
    Factor,
    factor_corner,
    solve_row,
    store_row,
)
from cdta_gpu.backends.cpu.registers import add_outer, load_block, store_block
from cdta_gpu.backends.cpu.simd import (
    STRIP,
    Complex,
    Matrix,
    add_square,
    load_real,
    store_real,
)
from cdta_gpu.support.jit import inline, step


@step
def apply_flip(
    state: Matrix,
    d: int,
    old_state: Matrix,
    old_d: int,
    panel: Matrix,
    size: int,
    flip: int,
    still_open: int,
) -> None:
    """Applies one flip and updates the lower ones whose bits are set. `panel` is scratch for Y."""
    column = PANEL * flip
    factor = factor_corner(old_state, size + column, column, -1.0)
    if not still_open:  # half of all members or more: Y need not be kept
        for i in range(size):
            _update_d(d, old_d, old_state, i, column, factor)
        return
    for i in range(size):
        store_row(panel, i, 0, _update_d(d, old_d, old_state, i, column, factor))
    for other in range(flip):
        if not still_open >> other & 1:
            continue
        first, last = PANEL * other, PANEL * (other + 1)
        for i in range(size + first, size + last):
            store_row(panel, i, 0, solve_row(old_state, i, column, factor, -1.0))
        for i in range(0, size + last, STRIP):
            if i < size or still_open >> ((i - size) // PANEL) & 1:
                for j in range(first, last, 2):
                    block = load_block(old_state, i, j)
                    block = add_outer(block, -1.0, panel, 0, i, size + j)
                    block = add_outer(block, -1.0, panel, 1, i, size + j)
                    block = add_outer(block, 1.0, panel, 2, i, size + j)
                    block = add_outer(block, 1.0, panel, 3, i, size + j)
                    store_block(state, i, j, block)


@inline
def _update_d(
    d: int, old_d: int, old_state: Matrix, row: int, column: int, factor: Factor
) -> tuple[Complex, ...]:
    y = solve_row(old_state, row, column, factor, -1.0)
    added = add_square(add_square(load_real(old_d, row), -1.0, y[0]), -1.0, y[1])
    store_real(d, row, add_square(add_square(added, 1.0, y[2]), 1.0, y[3]))
    return y
