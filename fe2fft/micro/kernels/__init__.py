"""The compiled parts of an iteration.

Kernels with `start` and `stop` work on a range, which lets threads share them. Their indices are
unsigned, which spares the check for wrapping around and lets the loops vectorise.
"""
