"""What tests share. Models are loaded once in a process, and their machine code once in a run."""

import functools
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import epiforge

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
PAPERS = ("achieng2026", "butt2025", "nainggolan2025", "osman2018", "tchoumi2022")


@functools.cache
def model(name):
    """A bundled model, or one under tests/data such as 'cases/fishing'."""
    return epiforge.load(DATA / f"{name}.yaml" if "/" in name else name)


def reference(name):
    return json.loads((DATA / "reference" / f"{name}.json").read_text())


def sir(**changes):
    """A closed SIR spec with R0 = 3. A section given as None is removed."""
    spec = {
        "time": {"end": 100},
        "compartments": {"S": 990, "I": 10, "R": 0},
        "infected": ["I"],
        "parameters": {"beta": 0.3, "gamma": 0.1},
        "definitions": {"N": "S + I + R"},
        "flows": [{"S -> I": "beta*S*I/N"}, {"I -> R": "gamma*I"}],
    }
    return {key: value for key, value in (spec | changes).items() if value is not None}


def public_file(*parts):
    """A file of other people's, kept in a folder beside the checkout. The test is skipped where it is absent."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"needs {'/'.join(parts)}, which is not part of this repository")
    return path


def python(code, *arguments, folder=None, **variables):
    """Starts the code in a new process, with more environment variables."""
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(
        command, env=environment, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def output(process):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return out.strip()


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)
