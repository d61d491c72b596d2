"""The `cdta` command."""

import sys

from cdta_gpu.backends.registry import share_gpu_memory


def main() -> None:
    share_gpu_memory()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page has no × or −
            stream.reconfigure(errors="replace")

    from cdta_gpu.cli.commands import app

    app(prog_name="cdta")
