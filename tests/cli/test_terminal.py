"""The command as a process: encodings, Ctrl-C and the live line."""

import io
import os
import subprocess
import sys
import threading

import pytest

from cdta_gpu.support.monitor import TerminalMonitor
from tests.small import command, stored_summary, write_config

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such file names")
@pytest.mark.parametrize(
    ("name", "environment", "title"),
    [
        (b"caf\xe9", {"PYTHONIOENCODING": "cp1252"}, "café"),
        ("été".encode(), ASCII_LOCALE, "été"),
    ],
)
def test_any_file_name_and_output_encoding(name, environment, title, tmp_path):
    folder = tmp_path / os.fsdecode(name)
    folder.mkdir()
    config = write_config(folder, compute={"backend": "numpy"})
    config = config.rename(config.with_stem(folder.name))
    arguments = command("run", config, "--out", folder / "run", "--no-report")
    done = subprocess.run(arguments, capture_output=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    assert b"-+   On the search's drops" in done.stdout
    assert b"?" not in done.stdout
    assert stored_summary(folder / "run")["title"] == title


@pytest.mark.parametrize("module", ["numpy", "numba", "pyarrow"])
def test_ctrl_c_during_an_import_prints_no_traceback(module, tmp_path):
    """A library that is loading may turn it into an error of its own."""
    script = f"""
import signal, sys
class Finder:
    def find_spec(name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("initialisation failed") from None
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder)
from cdta_gpu.cli import main
main()
"""
    arguments = ["run", write_config(tmp_path), "--out", tmp_path / "run", "--no-report"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (130, False), done.stderr


def test_a_phase_shows_itself_while_its_thread_is_busy(monkeypatch):
    drawn = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            drawn.set()

    monkeypatch.setattr(sys, "stderr", Terminal())
    monitor = TerminalMonitor()
    with monitor.phase("Working"), monitor.phase("Counting"):
        assert drawn.wait(30)
        monitor.note("A note.")
    shown = sys.stderr.getvalue()
    assert shown.startswith("\rCounting (")
    assert " \rA note.\n" in shown
