"""Properties of the generated mathematics, on random flow models."""

import numpy as np
import sympy
from hypothesis import assume, given, settings

from epiforge.codegen.derive.mathematics import Mathematics
from epiforge.runtime import signals
from epiforge.runtime.compiled.system import System
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction import r0 as threshold
from epiforge.runtime.reproduction.disease_free import disease_free
from epiforge.runtime.runs import Runs
from random_models import Plain, differences, flow_models

CLOSE = {"rtol": 1e-6, "atol": 1e-7}


@settings(max_examples=25)
@given(flow_models())
def test_derivatives_agree_with_finite_differences(spec):
    model = Plain(spec)
    n, x, u = model.count, model.initial, model.controls
    np.testing.assert_allclose(
        model("jacobian", n * n, x).reshape(n, n), differences(lambda y: model("rhs", n, y), x), **CLOSE
    )

    costate, whole = np.append(np.cos(np.arange(n)), 1), np.append(x, 0)
    by_state = differences(lambda y: costate @ model("augmented", n + 1, y), whole)
    by_control = differences(lambda v: model("hamiltonian", 1, whole, costate, controls=v)[0], u)
    np.testing.assert_allclose(model("adjoint", n + 3, whole, costate), np.append(-by_state, by_control), **CLOSE)
    bends = differences(lambda v: model("adjoint", n + 3, whole, costate, controls=v)[-2:], u)
    np.testing.assert_allclose(model("curvature", 2, whole, costate), np.diag(bends), **CLOSE)
    ending = differences(lambda y: model("endpoint", 1, y)[0], whole)
    np.testing.assert_allclose(model("transversality", n + 3, whole, np.ones(1))[:-2], ending, **CLOSE)

    dx, dc = np.sin(np.arange(n)), np.cos(np.arange(len(model.const)))
    along = differences(lambda s: model("rhs", n, x + s * dx, const=model.const + s * dc), np.zeros(1))[:, 0]
    np.testing.assert_allclose(model("sensitivity", n, x, dx, dc), along, **CLOSE)

    shown = Mathematics(model.spec)
    values = {**spec["parameters"], **spec["compartments"], "u": u[0], "v": u[1]}
    values = {sympy.Symbol(name): value for name, value in values.items()}
    values |= dict(zip(shown.costates.values(), costate, strict=False))
    np.testing.assert_allclose([float(e.xreplace(values)) for e in shown.adjoint.values()], -by_state[:n], **CLOSE)


@settings(max_examples=15)
@given(flow_models(closed=True))
def test_internal_flows_conserve_the_total(spec):
    model = Plain(spec)
    rates = model("rhs", model.count, model.initial)
    assert abs(rates.sum()) <= 1e-13 * np.abs(model("flows", len(spec["flows"]), model.initial)).sum()


@settings(max_examples=40)
@given(flow_models())
def test_r0_is_above_one_exactly_when_the_infected_block_is_unstable(spec):
    model = Plain(spec)
    sizes = model.module.SIZES
    system = System(model.module, "plain", model.count, sizes["parameters"], sizes["const"], *[None] * 4)
    point = Point(Runs(system, model.vector, signals.NO_SIGNALS, 0, 5))
    state, value = disease_free(point), threshold.r0(point)
    np.testing.assert_allclose(point.rhs(state), 0, atol=1e-9)
    infected = np.ix_(model.module.INFECTED, model.module.INFECTED)
    growth = np.linalg.eigvals(differences(point.rhs, state, 1e-6)[infected]).real.max()

    # Wherever there are closed forms, they are what numerics give.
    for name in "r0", "disease_free":
        vars(model.module).pop(name, None)
    np.testing.assert_allclose(disease_free(point), state, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(threshold.r0(point), value, rtol=1e-9, atol=1e-12)
    assume(abs(growth) > 1e-6)
    assert (value > 1) == (growth > 0)
