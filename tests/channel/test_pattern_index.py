"""An array's export gives each port's file, place and power."""

import json

import numpy as np
import pytest

from cdta_gpu.channel.element import element_fields
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.support.errors import InputError
from tests.channel.pattern_files import patch, text_of, write

WAVELENGTH_M = 299_792_458 / 3.5e9
THETA, PHI = np.radians([[60, 90, 120, 90], [0, 30, -60, 90]])
TO_MODEL = np.array([(0, 1, 0), (0, 0, 1), (1, 0, 0)])
"""The model faces +z with +y up."""

PORTS = [(column, row, port) for column in (2, 0, 1) for row in (1, 0) for port in (0, 1)]


def field_of(column, row, port, axes=TO_MODEL, scale=1, at=(0, 0, 0)):
    current, lean = (0, scale * port, scale * (port - 1)), (0, 0.1 * column, 0.2 * row)
    return patch(axes @ (1, 0, 0), axes @ current, axes @ at, axes @ lean)


def place_m(column, row, port):
    """The second port's feed lies a little off the first's."""
    return TO_MODEL @ (0, 0.5 * column + 0.1 * port - 3, 0.7 * row) * WAVELENGTH_M


def panel(element, **settings):
    return Panel(**{"columns": 3, "rows": 2, "element": element} | settings)


def assert_each_port_is_in_its_place(element):
    found = element_fields(panel(element), 3.5e9, THETA, PHI)
    for column, row, port in PORTS:
        expected = field_of(column, row, port, np.eye(3))(THETA, PHI)
        np.testing.assert_allclose(found[column + 3 * row, port], expected, atol=0.04)


def export(folder, kind, ports=PORTS, power_w=0.01):
    """Writes the patterns and their index, and returns its path."""
    power_w = 1 if kind == "txt" else power_w
    names = {
        f"A[{c + 1},{r + 1}]1:{p + 1}": (f"e_{c}{r}{p}", place_m(c, r, p)) for c, r, p in ports
    }
    for port, (name, _) in zip(ports, names.values(), strict=True):
        write(folder / f"{name}.ffd", field_of(*port, scale=power_w**0.5), 15)
    if kind == "txt":
        text = "Source Name File Name    X    Y    Z\n"
        text += "".join(f"{s}  {n} {x:e} {y:e} {z:e}  \n" for s, (n, (x, y, z)) in names.items())
    elif kind == "json":
        powers = {"1000000000.0": 7, "3500000000.0": power_w}
        records = {
            source: {
                "file_name": f"{name}.ffd",
                "location": [*map(str, at)],
                "incident_power": powers,
            }
            for source, (name, at) in names.items()
        }
        text = json.dumps({"variation": "Nominal", "element_pattern": records})
    else:
        text = "".join(
            f'<Source name="{source}"><Filename>Patterns\\{name}.ffd</Filename>'
            f"<ReferenceLocation>{x},{y},{z}</ReferenceLocation><PowerInfo><Power Freq='3.5GHz'>"
            f"<IncidentPower>{power_w}</IncidentPower></Power></PowerInfo></Source>"
            for source, (name, (x, y, z)) in names.items()
        )
        text = f"<Metadata><ElementPatterns>{text}</ElementPatterns></Metadata>"
    path = folder / ("pyaedt_antenna_metadata.json" if kind == "json" else f"element.{kind}")
    path.write_text(text)
    return path


@pytest.mark.parametrize("kind", ["txt", "json", "xml"])
def test_an_index_places_and_scales_every_port(kind, tmp_path):
    index = export(tmp_path, kind)
    assert_each_port_is_in_its_place(index)
    (note,) = mount_patterns(panel(index), 3.5e9).notes
    assert ("taken to be fed 1 W" in note) == (kind == "txt")


def test_ports_with_no_locations_are_placed_by_their_phase(tmp_path):
    index = export(tmp_path, "json", power_w=1)
    index.write_text(index.read_text().replace("location", "other"))
    with pytest.raises(InputError, match="no places of their own"):
        mount_patterns(panel(index), 3.5e9)
    for column, row, port in PORTS:
        field = field_of(column, row, port, at=(0, 0.5 * column - 0.5, 0.7 * row - 0.35))
        write(tmp_path / f"e_{column}{row}{port}.ffd", field, 5)
    assert_each_port_is_in_its_place(index)


def test_a_quadriga_array_is_its_own_index(tmp_path):
    places = " ".join(",".join(map(str, place_m(*port))) for port in PORTS)
    extra = f"<ElementPosition>{places}</ElementPosition>"
    path = write(tmp_path / "a.qdant", [field_of(*port) for port in PORTS], 15, extra=extra)
    assert_each_port_is_in_its_place(path)
    write(path, [field_of(0, 0, port) for port in (0, 1)], 15)
    assert not mount_patterns(panel(path), 3.5e9).per_element
    with pytest.raises(InputError, match=r"Set array.polarisations"):
        mount_patterns(panel(path, polarisations=1), 3.5e9)
    with pytest.raises(InputError, match="Name it alone"):
        mount_patterns(panel({"files": [path, path]}), 3.5e9)


def test_an_index_that_does_not_fit_the_array(tmp_path):
    index = export(tmp_path, "txt")
    with pytest.raises(InputError, match=r"show 3 columns .* set array.element.up"):
        mount_patterns(panel(index, columns=2, rows=3), 3.5e9)
    turned = panel({"file": index, "up": "+x"}, columns=2, rows=3)
    assert "Set array.spacing_y_wavelengths: 0.7." in mount_patterns(turned, 3.5e9).notes[1]
    with pytest.raises(InputError, match="places of the grid empty"):
        mount_patterns(panel(export(tmp_path, "txt", PORTS[2:])), 3.5e9)
    with pytest.raises(InputError, match="Number the two ports the same way"):
        mount_patterns(panel(export(tmp_path, "txt", PORTS[1::-1] + PORTS[2:])), 3.5e9)


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("txt", "e_011", "lost", r"Cannot read the element pattern .*lost\.ffd"),
        ("txt", "e_011", "", "line 7"),
        ("json", "0.01", "-1", "positive powers"),
        ("json", "}}}", "", "Export it again"),
        ("xml", "</Metadata>", "", "not whole XML"),
    ],
)
def test_a_damaged_index(kind, old, new, message, tmp_path):
    index = export(tmp_path, kind)
    index.write_text(index.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        mount_patterns(panel(index), 3.5e9)


def test_the_incident_power_of_a_lone_file(tmp_path):
    def notes(**settings):
        return mount_patterns(panel({"file": tmp_path / "e_000.ffd", **settings}), 3.5e9).notes

    index = export(tmp_path, "json", [(0, 0, 0)])
    assert ["peak gain 6.02 dBi;" in note for note in notes()] == [True]
    assert "peak gain 3.01 dBi;" in notes(incident_power_w=0.02)[0]
    index.unlink()
    summary, warning = notes()
    assert "peak gain -13.98 dBi" in summary
    assert "Set array.element.incident_power_w" in warning
    assert ["peak gain 6.02 dBi;" in note for note in notes(incident_power_w=0.01)] == [True]
    (tmp_path / "e_000.ffd").write_text(text_of("csv", patch(), 15))
    with pytest.raises(InputError, match="states its own level"):
        notes(incident_power_w=0.01)


def test_a_list_with_each_elements_ports_together(tmp_path):
    export(tmp_path, "txt")
    files = [tmp_path / f"e_{c}{r}{p}.ffd" for r in (0, 1) for c in (0, 1, 2) for p in (0, 1)]
    with pytest.raises(InputError, match=r"set array.element.ports_together: true"):
        mount_patterns(panel({"files": files}), 3.5e9)
    assert_each_port_is_in_its_place({"files": files, "ports_together": True})
    with pytest.raises(InputError, match=r"remove array.element.ports_together"):
        mount_patterns(panel({"files": files[::2] + files[1::2], "ports_together": True}), 3.5e9)


def test_validation_reads_no_file(tmp_path):
    assert panel(tmp_path / "gone.json").element.file.name == "gone.json"
