"""Other people's numba code is not affected by ours, and ours survives a change in numba's internals."""

import ast
import math

import pytest

from support import ROOT, output, python

OWN_CODE = """
import numba, numpy as np
def own():
    @numba.njit
    def mixed(x):
        return np.dot(x, np.ones(2)) + np.ones(3).sum() + len("words") + max(x[0], 1.0) ** 2
    return mixed(np.array([2.0, 5.0]))
"""
DECAY = """
import epiforge
model = epiforge.load({"time": {"end": 1}, "compartments": {"x": 1}, "flows": [{"x ->": "x"}]})
print(model.simulate([1])["x"][0])
"""


def test_a_users_code_compiles_before_and_after_ours(tmp_path):
    script = f"{OWN_CODE}\nprint(own())\n{DECAY}\nprint(own())"
    printed = output(python(script, EPIFORGE_GENERATED=tmp_path))
    assert list(map(float, printed.split())) == pytest.approx([19, math.exp(-1), 19])


def test_a_users_code_compiles_to_the_same_instructions(tmp_path):
    script = """
import re, numba
@numba.njit
def own(x, n):
    return max(x, 1.0) ** 3 + min(n, 2) + int(x) / (x - 2.0)
own(3.0, 1)
code = own.inspect_llvm(own.signatures[0])
print(re.findall(r"= ((?:tail )?\\w+(?: contract| fast)?) ", code))
try:
    own(2.0, 1)
except ZeroDivisionError:
    print("raises")
"""
    alone = python(script)
    after_ours = python(DECAY + script, EPIFORGE_GENERATED=tmp_path)
    expected = output(alone).splitlines()
    assert expected[-1] == "raises"
    assert output(after_ours).splitlines()[1:] == expected


def test_a_users_code_can_call_a_kernel(tmp_path):
    script = f"""
import epiforge
model = epiforge.load("sir")
model.disease_free()
{OWN_CODE}
rhs = model._system.module.rhs
forcing = np.zeros(model._system.size("forcing"))
const = np.ones(model._system.const)
@numba.njit
def rates(forcing, const):
    out = np.empty(4)
    rhs(0.0, np.array([1.0, 1.0, 0.0, 0.0]), forcing, const, out)
    return out[:3]
print(*rates(forcing, const), own())
"""
    printed = output(python(script, EPIFORGE_GENERATED=tmp_path))
    assert list(map(float, printed.split())) == pytest.approx([-0.5, -0.5, 1, 19])


@pytest.mark.parametrize("variable", ["NUMBA_DEBUGINFO", "NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"])
def test_numbas_settings_for_debugging_are_for_the_users_code(tmp_path, variable):
    process = python(DECAY, EPIFORGE_GENERATED=tmp_path, XDG_CACHE_HOME=tmp_path, **{variable: 1})
    assert float(output(process)) == pytest.approx(math.exp(-1))


def test_a_numba_whose_internals_have_changed_is_used_through_its_public_interfaces(tmp_path):
    script = "import numba.core.registry; del numba.core.registry.CPUTarget\n"
    process = python(script + DECAY, EPIFORGE_GENERATED=tmp_path, XDG_CACHE_HOME=tmp_path)
    out, err = process.communicate(timeout=600)
    assert "does not work with numba" in err
    assert float(out) == pytest.approx(math.exp(-1))


def test_a_numba_that_cannot_serve_at_all_is_named():
    script = """
import numba
from numba.core import cgutils
del cgutils.true_bit
from epiforge._cli import main
main(["r0", "sir"])
"""
    _, err = python(script).communicate(timeout=600)
    assert "is not supported" in err
    assert "Traceback" not in err


def test_numbas_internals_are_used_in_one_folder():
    public = {"numba", "numba.types", "numba.extending"}
    users = set()
    for path in (path for top in ("api", "codegen", "runtime") for path in (ROOT / top).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += [node.module] if isinstance(node, ast.ImportFrom) else []
            if any(module.startswith("numba") and module not in public for module in modules):
                users.add(path.parent)
    assert users == {ROOT / "runtime" / "compiled" / "jit"}
