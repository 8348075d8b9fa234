"""Generated modules: current, usable alone, and never a cause of a wrong run."""

import ast
import pickle
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import epiforge
from epiforge import _module_cache as _generated
from epiforge._sources import read_source
from epiforge.codegen.key import GENERATOR
from random_models import Plain
from support import PAPERS, ROOT, model, output, python, reference, sir

R0 = "import epiforge, sys; print(epiforge.load(sys.argv[1]).r0())"


def test_the_committed_modules_are_current(tmp_path):
    """Another process, with other hashes, must write the same text."""
    output(python("from epiforge._cli import main; main(['build'])", folder=tmp_path, PYTHONHASHSEED=7))
    for name in epiforge.bundled():
        fresh, committed = ((folder / "generated" / f"{name}.py").read_text() for folder in (tmp_path, ROOT))
        assert fresh == committed, f"generated/{name}.py is stale: run 'epiforge build'"


@pytest.mark.parametrize("name", [*PAPERS, *(f"models/{name}" for name in PAPERS)])
def test_the_kernels_at_the_reference_point(name):
    plain, point = Plain(model(name)._spec), reference(name.removeprefix("models/"))["point"]
    state, costate = (np.append(list(point[key].values()), last) for key, last in (("states", 0), ("costates", 1)))
    controls, count = list(point["controls"].values()), len(state) - 1
    np.testing.assert_allclose(plain("rhs", count, state, controls=controls), list(point["rhs"].values()), rtol=1e-9)
    slopes = plain("adjoint", count + 1 + len(controls), state, costate, controls=controls)
    np.testing.assert_allclose(
        np.delete(slopes, count), [*point["adjoint_rhs"].values(), *point["dH_du"].values()], rtol=1e-9
    )


def test_a_module_works_alone(tmp_path):
    shutil.copy(ROOT / "generated" / "seir.py", tmp_path)
    script = """
import sys, numpy as np, seir
const = np.zeros(seir.SIZES["const"]); const[:6] = 1e6, 0.5, 0.2, 0.25, 0, 2e4; seir.constants(const)
state, forcing, out = np.array([900.0, 0, 100, 0, 0, 0]), np.zeros(seir.SIZES["forcing"]), np.empty(5)
seir.rhs(0.0, state, forcing, const, out)
law = np.empty(1)
seir.control_law(0.0, state, forcing, const, np.array([4.0, 0, 0, 0, 0, 1]), np.zeros(1), np.ones(1), law)
print([*out.round(9).tolist(), law.item(), "sympy" in sys.modules, "epiforge.codegen" in sys.modules])
"""
    assert ast.literal_eval(output(python(script, folder=tmp_path))) == [
        -45,
        45,
        -25,
        25,
        0,
        pytest.approx(0.18),
        False,
        False,
    ]


def test_a_warm_run_imports_nothing_heavy():
    script = "import epiforge, sys; m = epiforge.load('sir'); m.simulate(); m.r0(); print(*sys.modules)"
    model("sir").simulate(), model("sir").r0()
    assert not {"sympy", "matplotlib", "pandas", "jinja2"} & set(output(python(script)).split())


def test_values_are_not_part_of_the_key():
    def key(**changes):
        return _generated.key_of(read_source(sir(**{"controls": {"u": [0, 1]}, "constraints": ["I <= 5"], **changes})))

    same = {
        "time": {"end": 7},
        "parameters": {"beta": "2*gamma", "gamma": 1},
        "compartments": {"S": 1, "I": "S", "R": 3},
    }
    assert key(**same, controls={"u": [1, 2]}, constraints=["I <= 6"], name="other") == key()
    assert key(events=[{"at": 1, "set": {"S": 0}}]) == key(events=[{"at": 2, "set": {"S": 0}}]) != key()
    assert key(definitions={"N": "S + I"}) != key()


@pytest.fixture
def own(tmp_path):
    shutil.copy(ROOT / "specs" / "sir.yaml", tmp_path / "mine.yaml")
    return tmp_path / "mine.yaml"


def test_processes_that_build_at_once_and_files_that_are_damaged(own, tmp_path):
    folder = tmp_path / "kernels"
    racing = [python(R0, own, EPIFORGE_GENERATED=folder) for _ in range(3)]
    assert [float(output(process)) for process in racing] == pytest.approx([3] * 3)
    module, whole = folder / "mine.py", (folder / "mine.py").read_text()
    codes = list(folder.glob("__pycache__/*.code"))
    assert codes
    for path in codes:
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    module.write_text(whole.replace("beta / gamma", "gamma / beta"))
    assert module.read_text() != whole
    assert float(output(python(R0, own, EPIFORGE_GENERATED=folder))) == pytest.approx(3)
    assert module.read_text() == whole


def test_a_module_that_is_not_whole_is_written_again(own, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIFORGE_GENERATED", str(tmp_path))
    epiforge.load(own)
    whole = (tmp_path / "mine.py").read_text()
    (tmp_path / "mine.py").write_text(whole[: len(whole) // 2])
    epiforge.load(own)
    assert (tmp_path / "mine.py").read_text() == whole


@pytest.mark.parametrize(
    "content", [b"", b"# my notes\n", b"def broken(:\n", b'"""Mine."""\n', b"\xff\xfe#\0", bytes(99)]
)
def test_a_file_that_we_cannot_show_to_be_ours_is_kept(own, tmp_path, monkeypatch, cli, content):
    monkeypatch.delenv("EPIFORGE_GENERATED")
    theirs = tmp_path / "generated" / "mine.py"
    theirs.parent.mkdir()
    theirs.write_bytes(content)
    assert epiforge.load(own).r0() == pytest.approx(3)
    assert "was not written by epiforge" in cli("build", own).err
    assert theirs.read_bytes() == content


def test_the_key_covers_every_file_that_generating_uses():
    script = """
import sys, epiforge
from epiforge._sources import read_source
spec = read_source("seir_age")
before = set(sys.modules)
from epiforge.codegen.generate import generate
generate(spec, "")
print(*(sys.modules[name].__file__ for name in set(sys.modules) - before if name.startswith("epiforge")), sep="\\n")
"""
    covered = {path.resolve() for pattern in GENERATOR for path in (ROOT / "codegen").glob(pattern)}
    used = {Path(line).resolve() for line in output(python(script)).splitlines()}
    assert used
    assert used <= covered


def test_folders_that_cannot_be_written(own):
    """A folder below a file is closed even to root."""
    assert float(output(python(R0, own, EPIFORGE_GENERATED=own / "x", XDG_CACHE_HOME=own / "y"))) == pytest.approx(3)


def test_other_peoples_files_are_left_alone(own, tmp_path, monkeypatch):
    monkeypatch.delenv("EPIFORGE_GENERATED")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "generated").mkdir()
    shutil.copy(own, "seir.yaml")
    files = {"mine.py": "import os\n", "seir.py": (ROOT / "generated" / "seir.py").read_text()}
    for name, text in files.items():
        (tmp_path / "generated" / name).write_text(text)
    epiforge.load(own), epiforge.load("seir.yaml")
    assert {name: (tmp_path / "generated" / name).read_text() for name in files} == files
    assert len(list(tmp_path.glob("generated/*.py"))) == 4


def test_a_model_is_immutable_and_pickles():
    changed = pickle.loads(pickle.dumps(model("sir").with_values(parameters={"beta": 0.5})))
    assert (changed.r0(), model("sir").r0()) == pytest.approx((5, 3))
    with pytest.raises(AttributeError, match="immutable"):
        changed.name = "other"
    assert pickle.loads(pickle.dumps(changed.simulate()))["N"] == pytest.approx(1000)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_long_work():
    """Left alone, the work takes minutes."""
    ready = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    ready += "import epiforge, numpy as np; m = epiforge.load('sir'); m.ensemble({'beta': [1, 2]}); print(flush=True)"
    work = "m.ensemble({'beta': np.linspace(1, 2, 10**7)}, [1e3], 'final(I)', rtol=1e-14)"
    process = python(f"{ready}\n{work}")
    try:
        process.stdout.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    finally:
        process.kill()
