"""Small channels, and the ways other tools would store them, written out index by index."""

import h5py
import numpy as np
import pytest

from cdta_gpu.channel.files.reading import read_channels
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.support.errors import InputError

COLUMNS, ROWS = 3, 4


def channels(drops=2, users=3, ports=2, polarisations=2, seed=0):
    shape = (drops, users, ports, polarisations, ROWS, COLUMNS)
    generator = np.random.default_rng(seed)
    return 1e-5 * (generator.normal(size=shape) + 1j * generator.normal(size=shape))


def sionna_index(polarisation, row, column):
    return polarisation * ROWS * COLUMNS + column * ROWS + (ROWS - 1 - row)


def quadriga_index(polarisation, row, column):
    return polarisation + 2 * (row + ROWS * column)


def flatten(canonical, index):
    """(drop, user, rx, tx), with each element at index(polarisation, row, column)."""
    flat = np.zeros((*canonical.shape[:3], canonical[0, 0, 0].size), canonical.dtype)
    for place in np.ndindex(canonical.shape[3:]):
        flat[..., index(*place)] = canonical[(..., *place)]
    return flat


def element_positions(index):
    positions = np.zeros((2 * ROWS * COLUMNS, 3))
    for polarisation, row, column in np.ndindex(2, ROWS, COLUMNS):
        positions[index(polarisation, row, column)] = (0, 0.043 * column - 0.043, 0.06 * row)
    return positions


def sionna_paths(canonical):
    flat = flatten(canonical, sionna_index)
    return np.stack([0.25 * flat, 0.75 * flat], axis=-1)[:, :, :, None, :, :, None]


def quadriga_cells(canonical):
    """{user, drop} cells of (rx, tx, path), with more paths for later users."""
    flat = flatten(canonical, quadriga_index)
    cells = np.empty(flat.shape[1::-1], object)
    for user, drop in np.ndindex(cells.shape):
        paths = np.stack([flat[drop, user] / (user + 1)] * (user + 1), axis=-1)
        cells[user, drop] = paths if user else paths[..., 0]
    return cells


def mat_save(cells, transmitter=lambda index: 1):
    """The variables that QuaDRiGa's mat_save writes for a matrix of channel objects."""
    order = np.zeros((1, 65535), np.uint16)
    order[0, : cells.size] = np.arange(1, cells.size + 1)
    content = {"ChannelDims": np.array([[*cells.shape, 1, 1]]), "Order": order}
    for number, (second, first) in enumerate(np.ndindex(cells.shape[::-1]), 1):
        prefix = f"channel_{number:05d}_"
        content[prefix + "Name"] = f"Tx{transmitter(second):04d}_Rx{first + 1:04d}"
        content[prefix + "Coeffs"] = cells[first, second]
        content[prefix + "rx_position"] = np.array([[first], [second], [1.5]])
    return content


def save_v73(path, content):
    """Writes arrays, cell arrays, text and structs in the layout of MATLAB's save -v7.3."""

    def store(group, name, value):
        if isinstance(value, dict):
            node, matlab_class = group.create_group(name), "struct"
            for field, item in value.items():
                store(node, field, item)
        elif not isinstance(value, str) and value.dtype.names:
            node, matlab_class = group.create_group(name), "struct"
            for field in value.dtype.names:
                del store(node, field, value[field]).attrs["MATLAB_class"]
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], np.uint16)
            node, matlab_class = group.create_dataset(name, data=codes), "char"
        elif value.dtype == object:
            shelf = group.file.require_group("#refs#")
            references = np.empty(value.shape, h5py.ref_dtype)
            for index, cell in np.ndenumerate(value):
                references[index] = store(shelf, f"r{len(shelf)}", cell).ref
            node, matlab_class = group.create_dataset(name, data=references.T), "cell"
        elif value.size == 0:
            node, matlab_class = group.create_dataset(name, data=np.uint64(value.shape)), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            part = value.real.dtype
            data = np.ascontiguousarray(value.T)
            if np.iscomplexobj(value):
                data = data.view([("real", part), ("imag", part)])
            node = group.create_dataset(name, data=data)
            matlab_class = {"float64": "double", "float32": "single"}.get(part.name, part.name)
        node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            store(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def read(path, columns=COLUMNS, rows=ROWS, **settings):
    return read_channels(ChannelFile(file=path, **settings), columns, rows)


def refusal(path, **settings):
    """The message, which must be one line that names the file."""
    with pytest.raises(InputError) as caught:
        read(path, **settings)
    message = str(caught.value)
    assert len(message.splitlines()) == 1
    assert str(path) in message
    return message


def assert_same(actual, expected):
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=1e-12, atol=0)
