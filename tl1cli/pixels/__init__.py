"""Images in memory: as stored values, and as the floats that the numerics work on.

A box of an image takes this way to a solver, and the result takes it back:

1. `Pixels` holds the box as it is stored: in the file's type, with the channels last, and with a
   mask of the pixels that are visible.
2. `Scale` maps that type to [0, 1], the scale that every parameter refers to.
3. `Units` applies the scale and subtracts a typical value. It gives floats with the channels first,
   and with NaN at hidden pixels: those that are masked, or are not numbers.
4. `Block` carries those floats through the stages to the solver. A `Sample` stacks a few blocks,
   and every automatic choice is made on it.
5. `Units.to_stored` and `Scale.quantise` turn the result into stored values again.

A page is one 2-D picture, such as a slice of a volume or a frame of a movie. A window is a small
box that is read from an image in order to judge the whole.

From stored values to floats:
    stored.py, scale.py, units.py, block.py, sample.py    the types above
    colour.py              RGB as luma and chroma
    coefficients.py        a picture as JPEG's quantised DCT coefficients

Working on a large image in tiles:
    regions.py             a box as a tuple of slices
    footprint.py           the halo and alignment that a step needs of a tile
    grouping.py            which pages are solved together
    canvas.py              the result, assembled from its tiles
    ring_buffer.py         the pages of a volume that are in use

Finding out what the stored values are:
    clipping.py            whether they were clipped
    no_data.py             whether a constant fill surrounds the data
    mosaics.py             a sensor's mosaic of filters, as a plane for each filter
    mosaic_detection.py    whether a grey image is such a mosaic
    channels.py            whether three channels are the colours of one picture
    order.py               whether a stack's pages are slices, or separate items
    phase.py               whether the values are a wrapped phase
    columns.py             which single columns are faulty
    row_bands.py           rows averaged into bands, in which stripes are measured
    bare_paper.py          where a photographed page shows its paper
    lighting.py            how that page is lit

filling.py replaces scattered bad pixels, such as hot ones, from their neighbours.
"""
