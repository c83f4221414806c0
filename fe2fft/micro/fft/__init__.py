"""Real FFTs that are written out for one grid, with a line of the grid in each SIMD lane.

They serve grids that fit the processor's caches, where they are two to four times as fast as FFTW.
"""
