"""The slips that are named for wrong claims. Nothing here is compiled."""

import pytest

from epiforge.codegen.spec.read.reader import read_mapping
from epiforge.codegen.verify.verdicts import verdicts


@pytest.mark.parametrize("young", ["young", "young (under 5)"])
def test_one_group_in_place_of_another_is_named_whatever_the_groups_are_called(young):
    """H = sum(I[g] - gamma[g]*I[g]*costate(I[g])) + u^2, so each costate changes at gamma[g]*costate(I[g]) - 1."""
    spec = {
        "time": {"end": 10},
        "strata": {"g": [young, "old"]},
        "compartments": {"I[g]": 1},
        "parameters": {"gamma[g]": [0.1, 0.2]},
        "controls": {"u": {"bounds": [0, 1]}},
        "flows": [{"I[g] ->": "gamma[g]*I[g]"}],
        "objective": {"running": "sum(I[g] for g in g) + u^2"},
    }
    claims = {"adjoint": {"I[old]": f"gamma['{young}']*costate(I[old]) - 1"}}
    (verdict,) = verdicts(read_mapping(spec), claims, solvers=None, seed=0)
    assert verdict.slip == f"it has gamma[{young}] for gamma[old]"
