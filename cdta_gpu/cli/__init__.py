"""The `cdta` command. It imports nothing heavy until Ctrl-C is in hand."""

import _thread
import gc
import os
import signal
import sys
import time
from collections.abc import Callable

INTERRUPTED = 130


def main() -> None:
    _on_ctrl_c(_stop_at_once)
    gc.set_threshold(100_000)  # importing makes many objects, and none of them is garbage

    from cdta_gpu.backends.registry import share_gpu_memory
    from cdta_gpu.cli.commands import app
    from cdta_gpu.cli.display import fall_back_to_ascii

    share_gpu_memory()
    fall_back_to_ascii()
    interrupts: list[int] = []

    def interrupt(number: int, _frame: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    try:
        sys.unraisablehook = _repeat_lost_interrupt
        _on_ctrl_c(interrupt)
        app(prog_name="cdta")
    except (Exception, KeyboardInterrupt):
        if not interrupts:
            raise
        _stop_at_once()  # a library that is loading can turn Ctrl-C into any other error
    finally:
        _on_ctrl_c(_stop_at_once)
        gc.freeze()  # nor need those objects be collected on the way out


def _on_ctrl_c(handler: Callable[[int, object], None]) -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as it is for a script's background job
        signal.signal(signal.SIGINT, handler)


def _stop_at_once(*_: object) -> None:
    """For when there is nothing to save."""
    os.write(2, b"Stopped.\n")
    os._exit(INTERRUPTED)


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Python prints and forgets a Ctrl-C that arrives in a callback, as when compiling."""

    def repeat() -> None:
        time.sleep(0.01)
        _thread.interrupt_main()

    if issubclass(lost.exc_type, KeyboardInterrupt):
        _thread.start_new_thread(repeat, ())
    else:
        sys.__unraisablehook__(lost)
