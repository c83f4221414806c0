"""Pictures, in two halves.

`curves`, `voxels` and `surface` say what to draw, as the plain data of `drawings`. `png` draws
that into files with Pillow, and `axes` onto a user's matplotlib axes. Files do without matplotlib
because loading it takes longer than solving a small cell.
"""
