"""A script that runs every kind of kernel on models that differ in one number, in an order that a seed shuffles.

    python twins.py SEED NUMBER...

It prints a list of (kind, number, result, exact value).
"""

import json
import math
import multiprocessing
import random
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import epiforge

RATES = np.linspace(0.5, 1.5, 9)


def decay(k):
    """I leaves at k*a. With S = 0 nobody is infected, and R0 is 6/(k*a). A and B make it stiff if `fast` is large."""
    return epiforge.load(
        {
            "time": {"end": 1},
            "compartments": {"S": 0, "I": 1000, "A": 1, "B": 0},
            "infected": ["I"],
            "parameters": {"a": 1, "fast": 0},
            "definitions": {"leaving": f"{k}*a*I"},
            "flows": [{"S -> I": "6*S*I"}, {"I ->": "leaving"}, {"A -> B": "fast*A"}, {"B -> A": "fast*B"}],
            "disease_free": {"S": 1},
        }
    )


def doses(k):
    """Everyone has had a dose by t = 5/k, and those who wane get another."""
    flows = [{"S -> V": f"{200 * k} if S > 0 else 0"}, {"V -> S": "a*V"}]
    spec = {"time": {"end": 10}, "compartments": {"S": 1000, "V": 0}, "parameters": {"a": 0.0}, "flows": flows}
    return epiforge.load(spec | {"events": [{"at": 1, "move": {"V -> S": f"V/{k}"}}]})


def regulator(k):
    spec = {"time": {"end": 1}, "compartments": {"x": 1}, "controls": {"u": [-9, 9]}, "equations": {"x": "u"}}
    return epiforge.load(spec | {"objective": {"running": f"{k * k}*x^2 + u^2"}})


def fitted(k):
    days = np.linspace(0.1, 1, 10)
    data = pd.DataFrame({"t": days, "I": 1000 * np.exp(-3 * days) + 1e-4 * (-1) ** np.arange(10)})
    return decay(k).fit(data, ["I"], ["a"], starts=1, intervals="wald").estimates["a"], 3 / k


def on_a_worker(k, pool):
    runs = decay(k).ensemble({"a": RATES}, [1], executor=pool)
    return runs["I"].sum(), 1000 * np.exp(-k * RATES).sum()


KINDS = {
    "explicit": lambda k: (decay(k).simulate([1])["I"][0], 1000 * math.exp(-k)),
    "stiff": lambda k: (decay(k).simulate([1], parameters={"fast": 1e9})["I"][0], 1000 * math.exp(-k)),
    "definitions": lambda k: (decay(k).simulate([0])["leaving"][0], 1000 * k),
    "taylor": lambda k: (decay(k).ensemble({"a": RATES}, [1])["I"].sum(), 1000 * np.exp(-k * RATES).sum()),
    "r0": lambda k: (decay(k).r0(), 6 / k),
    "r0 in lanes": lambda k: (decay(k).r0(parameters={"a": RATES}).sum(), (6 / k / RATES).sum()),
    "stochastic": lambda k: (decay(k).stochastic(400, [1], seed=1)["I"].mean(), 1000 * math.exp(-k)),
    "fit": fitted,
    "event": lambda k: (doses(k).simulate([1.5])["V"][0], 300 * k - 200),
    "event in lanes": lambda k: (doses(k).ensemble({"a": 0 * RATES}, [1.5])["V"].mean(), 300 * k - 200),
    "control": lambda k: (regulator(k).optimize(starts=1).cost, k * math.tanh(k)),
}

if __name__ == "__main__":
    seed, *numbers = map(int, sys.argv[1:])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        kinds = KINDS | {"worker": lambda k: on_a_worker(k, pool)}
        jobs = [(kind, k) for kind in kinds for k in numbers]
        random.Random(seed).shuffle(jobs)
        print(json.dumps([(kind, k, *map(float, kinds[kind](k))) for kind, k in jobs]))
