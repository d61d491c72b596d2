import pytest

from cdta_gpu import load_config
from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.shapes import (
    drawn_shape,
    named_shape,
    named_shapes,
    outline_mask,
    read_drawing,
)


@pytest.mark.parametrize(
    ("name", "orientations", "count"),
    [
        ("P6", "all", 8),
        ("p6", "vertical", 4),
        ("L6", "horizontal", 4),
        ("L6", "rotations", 4),
        ("L6", "fixed", 1),
        ("Dominoes", "all", 2),
        ("O4", "all", 1),
        ("L3", "vertical", 4),
        ("trominoes", "all", 6),
        ("tetromino", "all", 19),
        ("tetrominoes", "rotations", 19),
    ],
)
def test_number_of_orientations(name, orientations, count):
    assert len({s for base in named_shapes(name) for s in base.oriented(orientations)}) == count


def test_drawings_have_the_top_row_first():
    assert drawn_shape(["###", ".#."]).cells == ((0, 1), (1, 0), (1, 1), (1, 2))


def test_rectangles_are_columns_by_rows_and_bars_stand_upright():
    assert (named_shape("2x3").width, named_shape("2 × 3").height) == (2, 3)
    assert named_shape("I6") == named_shape("bar6") == named_shape("1x6")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["#.", ".#"], "not connected"),
        (["..."], "no elements"),
        ([], "no elements"),
        (["#?"], "'?'"),
    ],
)
def test_bad_drawings(lines, message):
    with pytest.raises(InputError, match=message):
        drawn_shape(lines)


def test_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'domino'"):
        named_shapes("domnio")


def test_outlines():
    circle = [".####.", "######", "######", "######", "######", ".####."]
    hexagon = ["..####..", ".######.", "########", "########", ".######.", "..####.."]
    assert (outline_mask("circle", 6, 6) == read_drawing(circle)).all()
    assert (outline_mask("hexagon", 8, 6) == read_drawing(hexagon)).all()


@pytest.mark.parametrize(
    ("name", "free", "fixed"), [("pentominoes", 12, 63), ("Hexomino", 35, 216)]
)
def test_a_family_holds_every_shape_of_its_size(name, free, fixed):
    shapes = named_shapes(name)
    assert len(shapes) == free
    assert len({turned for shape in shapes for turned in shape.oriented("all")}) == fixed


def test_bars_are_upright_and_of_every_length_that_fits():
    shapes = load_config({"array": {"columns": 9, "rows": 5}, "tiles": "Bars"}).shapes()
    assert sorted((shape.width, shape.height) for shape in shapes) == [(1, n) for n in range(2, 6)]
