"""Whatever a release offered is still there. `released/` is added to, and never regenerated."""

from pathlib import Path

import pytest

from tests.released_interface import interface

RELEASES = sorted((Path(__file__).parent / "released").glob("interface-*.txt"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_signatures_flags_and_settings_are_kept(release):
    released, now = release.read_text().splitlines(), interface()
    assert len(released) > 300
    assert [line for line in released if line not in now] == []

    # An old call must not come to lack something.
    def required(lines):
        return {x for x in lines if x.startswith(("parameter", "command")) and " = " not in x}

    def owner(line):
        return tuple(line.split()[:2])

    known = set(map(owner, released))
    assert {line for line in required(now) if owner(line) in known} == required(released)
