"""A result never depends on what was compiled or loaded before, in this process, another one or a worker."""

import hashlib
import json
import runpy
from pathlib import Path

import pytest

from support import DATA, output, python

TWINS = Path(__file__).with_name("twins.py")
LAST_V = "import epiforge, sys; print(*(epiforge.load(path).simulate([200])['V'][0] for path in sys.argv[1:]))"
THIRTY = DATA / "faults" / "campaign_30.yaml"
SIXTY = DATA / "faults" / "campaign_60.yaml"


def vaccinated(folder, *specs):
    printed = output(python(LAST_V, *specs, EPIFORGE_GENERATED=folder))
    return [float(value) for value in printed.split()]


def test_a_model_that_is_compiled_beside_its_twin_from_disk(tmp_path):
    vaccinated(tmp_path, THIRTY)
    assert vaccinated(tmp_path, THIRTY, SIXTY) == pytest.approx([2968.59, 5937.18], abs=0.01)
    assert vaccinated(tmp_path, SIXTY, THIRTY) == pytest.approx([5937.18, 2968.59], abs=0.01)


def test_every_kind_of_kernel_in_shuffled_orders(tmp_path):
    """Each twin is compiled by a process of its own, so numba's counts of functions collide. Then both are loaded."""
    script = "import runpy, sys; runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    kinds = {*runpy.run_path(str(TWINS))["KINDS"], "worker"}
    for seed, numbers in (0, [1]), (0, [2]), (1, [1, 2]), (2, [2, 1]):
        process = python(script, TWINS, seed, *numbers, EPIFORGE_GENERATED=tmp_path, XDG_CACHE_HOME=tmp_path)
        results = json.loads(output(process))
        assert {kind for kind, *_ in results} == kinds
        for kind, number, found, exact in results:
            # The mean of the stochastic runs has a standard error of 0.4% at most.
            assert found == pytest.approx(exact, rel=0.02 if kind == "stochastic" else 1e-5), (kind, number, seed)


def test_machine_code_is_not_trusted_for_its_file_name(tmp_path):
    """An earlier release stored a checksum and the code, with nothing to tie them to the file's name."""
    vaccinated(tmp_path / "thirty", THIRTY)
    vaccinated(tmp_path / "sixty", SIXTY)
    (theirs,) = (tmp_path / "thirty").glob("__pycache__/integrate*.code")
    (own,) = (tmp_path / "sixty").glob("__pycache__/integrate*.code")
    code = theirs.read_bytes().partition(b"\n")[2][32:]
    for content in theirs.read_bytes(), hashlib.sha256(code).digest() + code:
        own.write_bytes(content)
        assert vaccinated(tmp_path / "sixty", SIXTY) == pytest.approx([5937.18], abs=0.01)
