"""The unit of time: one forward and one inverse real FFT of one field, in double precision."""

import timeit

import pyfftw


def prepare(labels, job):
    shape, axes = labels.shape, range(labels.ndim)
    field = pyfftw.empty_aligned(shape)
    spectrum = pyfftw.empty_aligned((*shape[:-1], shape[-1] // 2 + 1), complex)
    plans = [
        pyfftw.FFTW(field, spectrum, axes, "FFTW_FORWARD", ["FFTW_MEASURE"]),
        pyfftw.FFTW(spectrum, field, axes, "FFTW_BACKWARD", ["FFTW_MEASURE"]),
    ]
    field[:] = 0
    calls = max(2, 4_000_000 // field.size)

    def pair():
        for plan in plans:
            plan.execute()

    return lambda: {"seconds": min(timeit.repeat(pair, number=calls, repeat=7)) / calls}
