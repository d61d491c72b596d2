"""Sites whose sectors follow each other along one tx axis, as in QuaDRiGa's regular layouts."""

from dataclasses import replace

from cdta_gpu.channel.files.axes import in_order
from cdta_gpu.channel.files.raw_channels import RawChannels
from cdta_gpu.support.errors import InputError


def split_sectors(raw: RawChannels) -> RawChannels:
    """With each sector as a base station of its own, site by site."""
    sizes, sectors = raw.sizes, raw.settings.sectors_per_site
    if sectors is None:
        return raw
    if "tx" not in sizes or sizes["tx"] % sectors:
        raise InputError(
            f"channel.sectors_per_site is {sectors}, but there is no tx axis whose length is a "
            "multiple of that. Correct it, or channel.axes."
        )
    others = [axis for axis in raw.axes if axis not in ("base_station", "tx")]
    axes, antennas = (*others, "base_station", "tx"), sizes["tx"] // sectors
    values = in_order(raw.values, raw.axes, axes)
    positions = raw.element_positions
    if positions is not None and positions.ndim == 2:  # the first sector's stand for all
        positions = positions.T if len(positions) == 3 else positions
        if len(positions) in (sizes["tx"], sizes["tx"] / 2):
            positions = positions[: len(positions) // sectors]
    values = values.reshape(*values.shape[:-2], -1, antennas)
    return replace(raw, values=values, axes=axes, element_positions=positions)


def check_one_sector(raw: RawChannels, places: int) -> None:
    """Refuses a tx axis with the antennas of several arrays."""
    antennas = raw.sizes.get("tx", 0)
    arrays, remainder = divmod(antennas, places)
    if remainder or arrays < 3 or raw.settings.sectors_per_site:
        return
    sectors = 3 if arrays % 3 == 0 else arrays // 2 if arrays % 2 == 0 else arrays
    raise InputError(
        f"There are {antennas} tx antennas, but the array has {places}, or {2 * places} with two "
        "polarisations. If they are a site's sectors one after another, as in QuaDRiGa's regular "
        f"layouts, set channel.sectors_per_site: {sectors}. Otherwise check array.columns, "
        "array.rows and channel.axes."
    )
