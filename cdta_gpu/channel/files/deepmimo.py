"""The channels that DeepMIMO's `compute_channels` returns."""

from cdta_gpu.channel.files.settings import NAMED_ORDERS, ChannelFile
from cdta_gpu.support.errors import InputError

AXES = ("user", "rx", "tx", "subcarrier")

_SCALING = (
    "divides the power in the frequency domain by its ofdm.subcarriers, which the array does not "
    "show"
)


def check_level(settings: ChannelFile, sizes: dict[str, int]) -> None:
    """Checks that the absolute level is known: the frequency domain needs `ofdm_subcarriers`."""
    total = settings.ofdm_subcarriers
    if "path" in sizes:
        if total is not None:
            raise InputError(
                "DeepMIMO's paths are at their true level. Remove channel.ofdm_subcarriers."
            )
    elif total is None:
        raise InputError(
            f"DeepMIMO {_SCALING}. Set channel.ofdm_subcarriers to that, which is 512 unless you "
            "changed it. For time-domain channels set channel.axes: [user, rx, tx, path] instead."
        )
    elif total < sizes.get("subcarrier", 1):
        raise InputError(
            f"The array has {sizes['subcarrier']} subcarriers, so channel.ofdm_subcarriers cannot "
            f"be {total}. Give DeepMIMO's ofdm.subcarriers, which is 512 unless you changed it."
        )


def warning(settings: ChannelFile) -> str | None:
    """A warning if the axes and order are DeepMIMO's, but its power scaling is not undone."""
    is_alike = (settings.axes or ())[:4] == AXES and settings.element_order == NAMED_ORDERS[
        "deepmimo"
    ]
    if settings.format != "auto" or settings.gain_offset_db or not is_alike:
        return None
    return (
        f"These are the axes and the order of DeepMIMO, which {_SCALING}. If the file comes from "
        "it, set channel.format: deepmimo and channel.ofdm_subcarriers, which is 512 unless you "
        "changed it. If not, set channel.format: array."
    )
