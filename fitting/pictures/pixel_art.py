"""Pixel art: clean pictures in a few colours, whose single pixels can look like noise."""

import numpy as np
from PIL import Image

from fitting.draws import Array, Rng, log_uniform, smooth_field
from fitting.pictures.canvas import SIDE, from_pillow, resized_to_canvas, to_pillow
from fitting.pictures.scenes import scene

_SMOOTH_FILTERS = [each for each in Image.Resampling if each != Image.Resampling.NEAREST]


def pixel_art(rng: Rng) -> Array:
    """A (3, SIDE, SIDE) map of tiles, or a scene in a few flat colours, which may be enlarged.

    The zooms are set by judgement. Many pictures stay at a zoom of 1, since the noise estimator
    drops repeated rows and columns, and so sees art that was enlarged by repetition at that zoom.
    """
    zoom = rng.choice([1, log_uniform(rng, 1.2, 5)], p=[0.4, 0.6])
    side = round(SIDE / zoom)  # pixels, before the enlargement
    if rng.random() < 0.8:
        art = _tile_map(rng, side)
    else:
        small_scene = to_pillow(scene(rng)).resize((side, side), Image.Resampling.NEAREST)
        colour_count = int(log_uniform(rng, 4, 16))
        art = from_pillow(small_scene.quantize(colour_count))

    smooth_filter = rng.choice(_SMOOTH_FILTERS)
    resampling = rng.choice([Image.Resampling.NEAREST, smooth_filter], p=[0.3, 0.7])
    return np.stack([resized_to_canvas(channel, resampling) for channel in art])


def _tile_map(rng: Rng, side: int) -> Array:
    """(3, side, side) pixels of a grid, filled at random from a set of tiles in one palette.

    The sizes of the tiles, of their set and of the palette are set by judgement, after old games.
    """
    tile_side = rng.choice([6, 8, 8, 12, 16, 16, 32])  # pixels
    colour_count = int(log_uniform(rng, 3, 48))
    palette = rng.random((3, colour_count))
    if rng.random() < 0.4:  # shades of nearly one hue
        hue = rng.uniform(0.4, 1, (3, 1))
        brightnesses = palette[0]  # (colour_count,)
        palette = brightnesses * hue + 0.1 * palette

    is_speckled = rng.random() < 0.5
    tile_count = int(log_uniform(rng, 2, 80))
    tiles = [_tile(rng, tile_side, colour_count, is_speckled) for _ in range(tile_count)]
    if rng.random() < 0.4:  # about a third of the map is empty
        tiles += [np.zeros_like(tiles[0])] * (tile_count // 2)

    tiles_across = side // tile_side + 1
    tile_of_place = rng.integers(len(tiles), size=(tiles_across, tiles_across))
    grid = np.stack(tiles)[tile_of_place]  # (row of tiles, column of tiles, y, x)
    # The swap gives (row of tiles, y, column of tiles, x), which joins into (rows, columns).
    colour_indices = grid.swapaxes(1, 2).reshape(tiles_across * tile_side, -1)
    return palette[:, colour_indices[:side, :side]]


def _tile(rng: Rng, side: int, colour_count: int, is_speckled: bool) -> Array:
    """A (side, side) sprite or piece of ground, as indices into a palette of so many colours.

    A random field is cut at thresholds into 2 to 6 shades, of which shade 0 is the background. In a
    speckled tile, the field is mostly independent from pixel to pixel. The ranges are set by
    judgement, to make many tiles irregular enough to be mistaken for noise.
    """
    shade_count = rng.integers(2, 7)
    colour_of_shade = rng.integers(colour_count, size=shade_count)
    scale = log_uniform(rng, 1, 5)  # pixels
    field = smooth_field(rng, (side, side), scale)
    if is_speckled:
        smooth_weight = rng.uniform(0, 0.7)
        field = smooth_weight * field + rng.standard_normal(field.shape)
    thresholds = np.sort(rng.normal(0, 0.8, shade_count - 1))  # the field has a variance near 1
    shades = np.digitize(field, thresholds)

    y, x = np.indices(shades.shape)
    match rng.integers(5):  # 4 leaves the shades as they are
        case 0:  # ground, with scattered pixels
            uniform_values = rng.random(shades.shape)
            kept_share = log_uniform(rng, 0.03, 0.8)
            shades = shades * (uniform_values < kept_share)
        case 1:  # bricks, or a chequerboard if they are 2 pixels apart
            spacing = rng.choice([2, 4, 8])  # pixels
            is_mortar = (y % spacing == 0) ^ (x % spacing == 0)
            shades = np.where(is_mortar, 0, shades)
        case 2 | 3:  # a round figure on the background, symmetric from left to right
            centre = (side - 1) / 2
            radius = np.hypot(y - centre, x - centre) / side
            figure_radius = rng.uniform(0.35, 0.7)  # a share of the side
            shades = shades * (radius < figure_radius)
            shades = np.maximum(shades, shades[:, ::-1])
    return colour_of_shade[shades]
