"""Sizes beyond which input is refused before anything is allocated."""

MAX_SIDE = 128
"""Columns or rows of the array."""

MAX_ELEMENTS = 4096
"""Columns × rows."""

MAX_STREAMS = 512
"""Users × ports per user."""

MAX_USER_PORTS = 4
"""Of a user in a network. The search takes the first two."""

MAX_DROPS = 1_000_000
"""Drops × subcarriers."""

MAX_CHANNEL_BYTES = 8 * 2**30
"""One array of channels in memory, as read from a file or as complex128."""

MAX_FILE_BYTES = 32 * 2**30
"""A channel file on disk."""

MAX_PATTERN_BYTES = 2**30
"""An element pattern file on disk."""

MAX_TEXT_BYTES = 16 * 2**20
"""A layout file on disk."""

MAX_CONFIG_BYTES = 2 * 2**20
"""A config on disk."""

MAX_CONFIG_VALUES = 30_000
"""Keys, values and list items in a config. Naming a file for every port takes under 9,000."""

MAX_TABLE_BYTES = 16 * 2**30
"""The channels of every tile placement on every drop, as complex128."""

MAX_BUDGET = 10_000_000
"""Tilings scored by one local search, which remembers each of them."""
