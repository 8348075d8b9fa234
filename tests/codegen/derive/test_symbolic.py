"""`Model.symbolic` against values that were computed independently."""

import pytest
import sympy

from epiforge.codegen.derive.mathematics import Mathematics
from epiforge.codegen.spec.read.reader import read_mapping
from support import PAPERS, model, reference, sir


def at(expression, *values):
    known = {sympy.Symbol(name): sympy.Float(x, 30) for part in values for name, x in part.items()}
    return float(expression.xreplace(known))


@pytest.mark.parametrize("form", ["{}", "models/{}"])
@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_at_a_point(name, form):
    loaded, point = model(form.format(name)), reference(name)["point"]
    symbolic = loaded.symbolic
    costates = {symbolic.costates[x].name: value for x, value in point["costates"].items()}
    values = loaded.parameters, point["states"], point["controls"], costates
    for key, formulas in (
        ("rhs", symbolic.rhs),
        ("adjoint_rhs", symbolic.adjoint),
        ("dH_du", symbolic.switching_function),
    ):
        assert {x: at(f, *values) for x, f in formulas.items()} == pytest.approx(point[key], rel=1e-9)


@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_thresholds(name):
    loaded, expected = model(name), reference(name)["threshold"]
    symbolic = loaded.symbolic
    totals = {total: at(amounts, loaded.initial) for total, amounts in symbolic.totals.items()}
    values = loaded.parameters, expected["controls"], totals
    assert {x: at(f, *values) for x, f in symbolic.disease_free.items()} == pytest.approx(expected["dfe"], rel=1e-8)
    assert at(symbolic.r0, *values) == pytest.approx(expected["r0"], rel=1e-8)
    F, V = (matrix.applyfunc(lambda entry: at(entry, *values)) for matrix in (symbolic.F, symbolic.V))
    assert max(map(abs, (F * V.inv()).eigenvals())) == pytest.approx(expected["r0"], rel=1e-8)


def test_jacobian_and_adjoint_agree_with_sympys_own_derivatives():
    symbolic = model("seir").symbolic
    states = sympy.symbols(list(symbolic.rhs))
    assert (symbolic.jacobian - sympy.Matrix(list(symbolic.rhs.values())).jacobian(states)).expand().is_zero_matrix
    for state in states:
        assert sympy.cancel(symbolic.adjoint[state.name] + symbolic.hamiltonian.diff(state)) == 0
    assert symbolic.transversality == {"S": 0, "E": 0, "I": 10, "R": 0}


@pytest.mark.parametrize(
    ("rate", "cost"), [("u*I", "I + 3*u^2"), ("u*I", "I + 3*u"), ("u^2*I", "I + u/2"), ("u*I", "I - u^2 + 2*u")]
)
@pytest.mark.parametrize("gap", [-2, -0.3, 0.04, 0.11, 0.3, 2])
def test_a_control_law_minimises_the_hamiltonian_even_where_that_is_concave(rate, cost, gap):
    flows = [{"S -> I": "beta*S*I/N"}, {"I -> R": rate}]
    symbolic = Mathematics(
        read_mapping(sir(flows=flows, controls={"u": {"bounds": [0, 1]}}, objective={"running": cost}))
    )
    values = {"S": 5, "I": 10, "R": 1, "beta": 0.3, "lambda_S": 1, "lambda_I": gap, "lambda_R": 0}
    least = min(at(symbolic.hamiltonian, values, {"u": k / 50}) for k in range(51))
    assert at(symbolic.hamiltonian, values, {"u": at(symbolic.control_law["u"], values)}) <= least + 1e-12


@pytest.mark.parametrize("parameter", [{"lambda_h": 1}, {"λ": 1}, {"force": {"value": 1, "latex": r"\lambda"}}])
def test_costates_avoid_a_letter_that_the_spec_uses(parameter):
    spec = sir(parameters={"beta": 1, "gamma": 1, **parameter}, objective={"running": "I"})
    assert Mathematics(read_mapping(spec)).costates["S"].name == "psi_S"
