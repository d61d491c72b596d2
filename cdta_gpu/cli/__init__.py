"""The `cdta` command."""

import gc
import sys

from cdta_gpu.backends.registry import share_gpu_memory


def main() -> None:
    share_gpu_memory()
    gc.set_threshold(100_000)  # importing makes many objects, and none of them is garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page has no × or −
            stream.reconfigure(errors="replace")

    from cdta_gpu.cli.commands import app

    try:
        app(prog_name="cdta")
    finally:
        gc.freeze()  # nor need they be collected on the way out
