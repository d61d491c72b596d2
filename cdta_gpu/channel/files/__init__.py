"""Reads the channels that users bring, and writes the canonical channel file."""

from cdta_gpu.channel.files.settings import ChannelFile, Pool

__all__ = ["ChannelFile", "Pool"]
