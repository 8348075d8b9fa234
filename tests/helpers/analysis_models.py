"""Small models whose equilibria are known in closed form. Tests share them, since each costs a compilation."""

import functools

import epiforge
from support import sir

SPECS = {
    # Closed SIS with treatment that saturates. At r = 0 it is the plain SIS model.
    "treated": sir(
        compartments={"S": "N0 - 10", "I": 10},
        parameters={"N0": 1000, "beta": 0.3, "days": 10, "gamma": "1/days", "r": 0, "k": 0.05},
        controls={"u": {"bounds": [0, 0.9]}},
        definitions={"N": "S + I", "prevalence": "I/N"},
        flows=[{"S -> I": "(1 - u)*beta*S*I/N"}, {"I -> S": "gamma*I + r*I/(1 + k*I)"}],
    ),
    # Treatment with a hard capacity: the branch turns at a corner.
    "capped": sir(
        compartments={"S": "N0 - 10", "I": 10},
        disease_free={"S": "N0"},
        parameters={"N0": 1000, "beta": 0.3, "gamma": 0.1, "r": 0.4, "beds": 20},
        definitions=None,
        flows=[{"S -> I": "beta*S*I/1000"}, {"I -> S": "gamma*I + r*min(I, beds)"}],
    ),
    # Two groups that infect only themselves, with births.
    "patches": {
        "time": {"end": 100},
        "strata": {"patch": ["a", "b"]},
        "compartments": {"S[patch]": 90, "I[patch]": 10},
        "infected": ["I"],
        "parameters": {"beta[patch]": [0.004, 0.003], "Lambda": 2, "mu": 0.02, "gamma": 0.08},
        "flows": [
            {"-> S[patch]": "Lambda"},
            {"S[patch] -> I[patch]": "beta[patch]*S[patch]*I[patch]"},
            {"I[patch] ->": "(gamma + mu)*I[patch]"},
            {"S[patch] ->": "mu*S[patch]"},
        ],
    },
    # A leaky vaccine, and a lockdown that starts at 50 cases.
    "vaccinated": sir(
        compartments={"S": 990, "V": 0, "I": 10},
        parameters={"beta": 3e-4, "gamma": 0.1, "mu": 0.01, "cut": 1},
        definitions={"force": "beta*I*(cut if I > 50 else 1)"},
        flows=[
            {"-> S": "1000*mu"},
            {"S -> V": "0.09*S"},
            {"S -> I": "force*S"},
            {"V -> I": "0.2*force*V"},
            {"I ->": "gamma*I"},
            {"S, V, I ->": {"per_capita": "mu"}},
        ],
    ),
    # Bacteria in water, which multiply when crowded if b > 0. The infected die at the rate m. R0 = 1.5 at these values.
    "water": sir(
        compartments={"S": "N0 - 1", "I": 1, "R": 0, "W": 0},
        infected=["I", "W"],
        parameters={"N0": 1000, "beta": 3e-5, "gamma": 0.19, "mu": 0.01, "m": 0.01, "xi": 3, "delta": 0.3, "b": 0},
        controls={"v": {"bounds": [0, 0.5]}, "w": {"bounds": [0, 0.5]}},
        definitions=None,
        flows=[
            {"-> S": "mu*N0"},
            {"S -> I": "beta*W*S"},
            {"I -> R": "gamma*I"},
            {"S -> R": "v*S"},
            {"S, R ->": {"per_capita": "mu"}},
            {"I ->": "m*I"},
            {"-> W": "xi*I + b*W^2"},
            {"W ->": "(delta + w)*W"},
        ],
    ),
    # The Brusselator, with its Hopf point at b = 1 + a^2, beside an equation whose equilibria form a circle.
    "abstract": {
        "time": {"end": 10},
        "compartments": {"x": 1, "y": 1, "z": 1},
        "parameters": {"a": 1.5, "b": 1, "p": 2},
        "equations": {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y", "z": "1 - (z - 2)^2 - (p - 2)^2"},
    },
    # A closed population that drains into two classes, births that only just balance deaths, and a season.
    "fragile": sir(
        compartments={"S": 990, "V": 0, "W": 0, "I": 10, "X": 50},
        parameters={"beta": 0.3, "gamma": 0.1, "a": 0.02, "c": 0.06, "born": 0.125, "dies": 0.125},
        definitions=None,
        flows=[
            {"S -> V": "a*S"},
            {"S -> W": "c*S"},
            {"S -> I": "beta*S*I/1000"},
            {"V -> I": "beta*V*I/1000*(1 + t)"},
            {"I -> W": "gamma*I"},
            {"-> X": "born*X"},
            {"X ->": "dies*X"},
        ],
    ),
}


@functools.cache
def small(name):
    return epiforge.load(SPECS[name])
