import pytest

from cdta_gpu.backends.cpu import solver
from cdta_gpu.link.exact import solve_pairs


@pytest.fixture
def exact_drops(monkeypatch):
    """The drop of every matrix that takes the exact path."""
    taken = []

    def spy(problem, tilings, drops):
        taken.extend(drops.tolist())
        return solve_pairs(problem, tilings, drops)

    monkeypatch.setattr(solver, "solve_pairs", spy)
    return taken
