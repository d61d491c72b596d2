"""Reads the channels that users bring, and writes the canonical channel file."""

from cdta_gpu.channel.files.canonical import write_channels
from cdta_gpu.channel.files.checks import as_channel_set
from cdta_gpu.channel.files.drops import split_channels
from cdta_gpu.channel.files.inspection import ChannelInspection, inspect_channels
from cdta_gpu.channel.files.reading import from_array, from_sionna, read_channels, read_split
from cdta_gpu.channel.files.settings import ChannelFile, Pool

__all__ = [
    "ChannelFile",
    "ChannelInspection",
    "Pool",
    "as_channel_set",
    "from_array",
    "from_sionna",
    "inspect_channels",
    "read_channels",
    "read_split",
    "split_channels",
    "write_channels",
]
