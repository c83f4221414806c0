import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from output_samples import EDGES, MESHES, box, discretised, fields_of, step_of
from PIL import Image

from fe2fft.io.output.pictures import curves, voxels
from fe2fft.io.output.pictures.canvas import scale_colours, ticks
from fe2fft.io.output.pictures.drawings import VIEW, Chart, Line, Map, camera, colour, limits_of
from fe2fft.io.output.pictures.png import png
from fe2fft.io.output.pictures.surface import Surface

DARKEST, BRIGHTEST = scale_colours(np.array([0.0, 1.0]), (0, 1))


def pixels_of(drawing):
    return np.asarray(Image.open(io.BytesIO(png([drawing]))))


def centre_of(pixels, rgb):
    """Right and up, of the pixels that have a colour."""
    rows, columns = np.nonzero((pixels == rgb).all(axis=2))
    return np.median(columns), -np.median(rows)


def areas(corners):
    """Signed areas of flat polygons (n, k, 2)."""
    x, y = corners[..., 0], corners[..., 1]
    return (x * np.roll(y, -1, 1) - y * np.roll(x, -1, 1)).sum(axis=1) / 2


def test_the_colour_scale_of_files_is_matplotlibs():
    from matplotlib import colormaps

    shares = np.linspace(0, 1, 256)
    theirs = 255 * colormaps["viridis"](shares)[:, :3]
    assert np.abs(scale_colours(shares, (0, 1)) - theirs).max() < 6


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(-15, 15), st.floats(-9, 9), st.floats(1e-3, 20))
def test_ticks_say_their_values_in_any_units(exponent, start, span):
    low, high = start * 10.0**exponent, (start + span) * 10.0**exponent
    values, texts = zip(*ticks(low, high), strict=True)
    assert 2 <= len(values) <= 7
    read = [float(text.replace("−", "-")) for text in texts]
    assert read == pytest.approx(values, rel=0, abs=1e-6 * (high - low))


def test_round_off_does_not_show_as_a_field():
    values = 5e9 * (1 + 1e-12 * np.arange(9))
    assert np.ptp(scale_colours(values, limits_of(values)), axis=0).max() <= 2


def test_in_a_map_x_runs_right_and_y_up():
    values = np.array([[0.5, 0.0], [1.0, 0.5]])
    pixels = pixels_of(Map("", values, (0, 1, 0, 1), ("x", "y")))
    right, up = np.subtract(centre_of(pixels, BRIGHTEST), centre_of(pixels, DARKEST))
    assert right > 100
    assert up < -100


def test_a_chart_draws_its_lines_where_they_belong():
    lines = [Line("", np.array(x), np.array(y)) for x, y in [([0, 1], [9, 8]), ([8, 9], [1, 2])]]
    pixels = pixels_of(Chart("x", "y", lines))
    first, second = (centre_of(pixels, list(bytes.fromhex(colour(n)[1:]))) for n in (0, 1))
    assert second[0] > first[0] + 300
    assert second[1] < first[1] - 200


@pytest.mark.parametrize("y", [[], [0.0], [1.0], [np.nan], [1e-300, 1e300], [3.0, 3.0]])
def test_odd_curves_are_drawn(y):
    line = Line("a\nb", np.zeros(len(y)), np.array(y))
    for log in (False, True)[: 1 + (0 not in y)]:
        assert pixels_of(Chart("x", "y", [line], log)).min() < 100


def test_the_load_curve_leaves_out_mirrored_and_vanishing_reactions():
    forces = {"bottom": {"y": -2.0}, "top": {"y": 2.0}, "left": {"x": -1.0, "y": 1e-9}}
    chart = curves.reaction_chart([{"load_factor": 1.0, "reactions": forces}])
    assert [line.label for line in chart.lines] == ["top.y", "left.x"]


@pytest.mark.parametrize("kinds", MESHES)
def test_patches_tile_what_is_in_sight_and_show_nearby_values(kinds):
    discretisation = discretised(box(kinds))
    patches = Surface(discretisation).field(step_of(discretisation, 1.0), "stress_xy")
    seen = areas(patches.seen()[0])
    if discretisation.mesh.dim == 2:
        outline = EDGES[:2].prod()
    else:
        outline = EDGES.prod() / EDGES @ np.abs(camera(VIEW)[2])
    assert seen.min() > 0
    assert seen.sum() == pytest.approx(outline)
    one_point_a_cell = kinds in ("triangle", "tetra")
    distances = np.abs(patches.values / 4 - patches.corners[..., 0].mean(axis=1))
    assert distances.max() < (1.2 if one_point_a_cell else 0.5)


def test_a_bodys_picture_shows_the_top_above_the_bottom():
    discretisation = discretised(box("quad"))
    pixels = pixels_of(Surface(discretisation).field(step_of(discretisation, 1), "plastic_strain"))
    assert centre_of(pixels, BRIGHTEST)[1] > centre_of(pixels, DARKEST)[1] + 200


def test_slices_share_a_scale_and_flat_ones_are_left_out():
    fields = fields_of((4, 6, 8), (1, 2, 3))
    maps = voxels.field_maps(fields, "plastic_strain", voxels.sections((4, 6, 8)))
    numbers = fields.plastic_strain
    np.testing.assert_equal([m.values for m in maps], [numbers[..., 4], numbers[:, 3], numbers[2]])
    assert [m.extent[1::2] for m in maps] == [(1, 2), (1, 3), (2, 3)]
    assert len({m.limits for m in maps}) == 1
    assert [plane.normal for plane in voxels.sections((4, 1, 8))] == [1]


@pytest.mark.parametrize("shape", [(5, 8), (200, 201)])
def test_a_kept_frequency_is_drawn_at_its_wave_number(shape):
    mask = np.zeros(shape, bool)
    mask[2, -3] = True
    drawing = voxels.pattern_map(mask, voxels.Section())
    assert (np.argwhere(drawing.values) + 0.5 + drawing.extent[::2]).tolist() == [[2, -3]]
    assert np.diff(drawing.extent)[::2].tolist() == list(drawing.values.shape)
