"""Values given by name: the forms that they may take, and what is said of slips."""

import inspect

import numpy as np
import pandas as pd
import pytest

from epiforge import Model, SpecError
from support import model

SETS = pd.DataFrame({"beta": [0.2, 0.5], "gamma": [0.1, 0.2]}, index=[7, 3])


@pytest.mark.parametrize("sets", [SETS, SETS.to_records(index=False)], ids=["table", "records"])
def test_a_table_gives_a_run_for_each_row(sets):
    sir = model("sir")
    np.testing.assert_allclose(sir.r0(parameters=sets), [2, 2.5])
    np.testing.assert_array_equal(sir.ensemble(sets)["I"], sir.ensemble(SETS.to_dict("list"))["I"])


def test_a_row_gives_one_set():
    row = SETS.loc[3]
    assert model("sir").r0(parameters=row) == model("sir").with_values(parameters=row).r0() == pytest.approx(2.5)
    run = model("seir").simulate([0], initial=pd.Series({"I": 7, "E": 2}), controls=pd.Series({"u": 0.001}))
    assert (run["I"][0], run["u"][0]) == (7, 0.001)


def test_every_method_with_overrides_converts_them():
    methods = [method for name, method in inspect.getmembers(Model, inspect.isfunction) if not name.startswith("_")]
    takers = [method for method in methods if "parameters" in inspect.signature(method).parameters]
    assert len(takers) > 10 and all(hasattr(method, "__wrapped__") for method in takers)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"parameters": np.ones((3, 2))}, "must be a mapping by name"),
        ({"parameters": pd.DataFrame([[1, 2]], columns=["beta", "beta"])}, "has a name twice"),
        ({"parameters": {"u": 0.01}}, "Give it in controls="),
        ({"parameters": {"I": 1}}, "Give it in initial="),
        ({"initial": {"beta": 1}}, "Give it in parameters="),
        ({"parameters": {"beta": np.ones((3, 2))}}, r"Flatten a grid with ravel\(\)"),
        ({"outputs": "max(I)"}, r"one of peak\(NAME\)"),
    ],
)
def test_slips(arguments, words):
    with pytest.raises(SpecError, match=words):
        model("seir").ensemble(**arguments)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("u=50", "the control 'u' is set to 50, outside its bounds"),
        ("beta=0.5,gamma=0.1", "--set beta=0.3 --set gamma=0.1"),
        ("beta=0.5 gamma=0.1", "--set beta=0.3 --set gamma=0.1"),
        ("beta=[0.5,1]", "a list is for a name with groups"),
    ],
)
def test_slips_on_the_command_line(cli, setting, words):
    ran = cli("simulate", "seir", "--set", setting)
    assert ran.status == 2 and words in ran.err
