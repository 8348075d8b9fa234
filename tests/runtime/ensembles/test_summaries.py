import math

import numpy as np
import pytest

import epiforge
from support import model


def test_a_peak_that_is_brief_beside_the_horizon_is_resolved_or_warned_of():
    long, betas = model("sir").with_values(end=20000), np.array([0.3, 1.0])
    peaks = [1000 - 100 / beta * (1 + math.log(990 * beta / 100)) for beta in betas]
    runs = long.ensemble({"beta": betas}, outputs=["peak(I)", "total(I)", "final(R)"])
    np.testing.assert_allclose(runs["peak(I)"], peaks, rtol=1e-3)
    np.testing.assert_allclose(0.1 * runs["total(I)"], runs["final(R)"], rtol=1e-3)
    with pytest.warns(epiforge.EpiforgeWarning, match="too far apart"):
        long.ensemble({"beta": betas}, np.linspace(0, 20000, 500), "total(I)")
    with pytest.warns(epiforge.EpiforgeWarning, match="too far apart"):
        long.simulate()["peak(I)"]
