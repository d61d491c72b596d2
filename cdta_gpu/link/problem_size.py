"""The size of a scenario, which is known before its channels are."""

from dataclasses import dataclass

from cdta_gpu.link.precoding import Precoding


@dataclass(frozen=True)
class ProblemSize:
    """`drops` counts each subcarrier, and `ports` are a user's."""

    drops: int
    users: int
    ports: int
    tx_polarisations: int
    precoding: Precoding
    has_csi_error: bool = False

    @property
    def streams(self) -> int:
        return self.users * self.ports

    @property
    def least_subarrays(self) -> int:
        """Zero forcing needs a transmit port for every stream."""
        return -(-self.streams // self.tx_polarisations)

    def table_bytes(self, placements: int) -> int:
        """The channels of so many tile placements on every drop, and their estimates."""
        entries = self.drops * (placements + 1) * self.tx_polarisations * self.streams
        return 16 * entries * (1 + self.has_csi_error)
