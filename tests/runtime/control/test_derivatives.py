"""The compiled sweep's gradient and Newton step, against finite differences of the discrete cost."""

import numpy as np
from hypothesis import Phase, given, settings

import epiforge
from epiforge._control.problem import Request
from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.newton import solve_newton_equations
from epiforge.runtime.control.transcription import DiscreteProblem
from random_models import differences, flow_models
from support import model


def discretised(loaded, held=False):
    problem = Request(loaded).problem(loaded._values.base, None, None)
    times = np.linspace(0, 5, 61)
    edges = times[::15] if held else np.sort(np.append(times[::15], times[30]))
    discrete = DiscreteProblem(problem, Grid(edges, times, held=held, stiff=False))
    nodes = np.random.default_rng(1).uniform(0.1, 0.4, discrete.nodes.shape)

    def gradient(flat):
        discrete.evaluate(flat.reshape(nodes.shape))
        discrete.differentiate()
        return discrete.gradient.ravel()

    return discrete, nodes, gradient


@settings(max_examples=3, phases=[Phase.generate])
@given(flow_models())
def test_the_adjoint_gradient_on_random_models(spec):
    for held in False, True:
        discrete, nodes, gradient = discretised(epiforge.load(spec), held)
        expected = differences(lambda flat, d=discrete, n=nodes: d.evaluate(flat.reshape(n.shape)), nodes.ravel())
        np.testing.assert_allclose(gradient(nodes.ravel()), expected, rtol=1e-6, atol=1e-7)


def test_the_riccati_recursion_solves_newtons_equations():
    discrete, nodes, gradient = discretised(model("cases/flatten").with_values(end=5, initial={"I": 0.2}))
    discrete.path_constraints.stiffness = np.array([50.0])
    discrete.path_constraints.barrier = 0.01
    hessian = differences(gradient, nodes.ravel())
    slope = gradient(nodes.ravel())
    linearisation = discrete.linearise()
    step = solve_newton_equations(linearisation, np.full_like(nodes, 0.1), discrete.gradient)
    np.testing.assert_allclose(step.ravel(), np.linalg.solve(hessian + 0.1 * np.eye(len(slope)), -slope), rtol=1e-6)
    assert solve_newton_equations(linearisation, np.full_like(nodes, -1e3), discrete.gradient) is None
