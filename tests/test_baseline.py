"""The benchmark's NumPy baseline shares no code with the solver, so each checks the other."""

from pathlib import Path

import numpy as np
import pytest


@pytest.mark.parametrize("shape", [(8, 6), (4, 5, 4)])
def test_the_baseline_and_the_solver_agree_on_a_plastic_cell(shape, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    from solvers import baseline, ours

    labels = (np.random.default_rng(0).random(shape) < 0.3).astype(np.uint8)
    matrix, inclusion = {"lam": 1.0, "mu": 1.0}, {"lam": 3.0, "mu": 2.0}
    job = {
        "phases": [matrix | {"yield_stress": 0.01, "hardening": 0.2}, inclusion],
        "strain": {"xx": 0.01, "yy": -0.006, "xy": 0.004},
        "steps": 3,
        "tolerance": 1e-8,
    }
    stress = np.array(baseline.prepare(labels, job)()["stress"])
    np.testing.assert_allclose(ours.prepare(labels, job)()["stress"], stress, rtol=0, atol=1e-8)

    elastic = baseline.prepare(labels, job | {"phases": [matrix, inclusion]})()["stress"]
    assert stress[0, 1] < 0.7 * elastic[0][1]
