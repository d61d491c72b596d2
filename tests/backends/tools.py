"""What to do when a test's tool or device is absent."""

import os

import pytest


def missing_tool(reason):
    """Skips on a developer's machine and fails in CI, where nothing may go untested."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
