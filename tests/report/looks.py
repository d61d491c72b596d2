"""How pages and figures come out."""

import os
import shutil
import subprocess

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg


def is_whole(figure):
    """Whether nothing lies beyond its edges."""
    box = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
    return figure.bbox_inches.padded(0.01).count_contains(box.get_points()) == 2


def shown(page, profile):
    """The page as the browser holds it, which must have logged nothing."""
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        "--enable-logging=stderr",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [browser, *flags, f"--user-data-dir={profile}", "--dump-dom", page.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    assert "CONSOLE" not in done.stderr
    return done.stdout
