"""The command line. Exit status: 0; 2 for bad input; 1 for a failed solve or a claim that does not hold."""

from __future__ import annotations

import os
import sys

from epiforge._cli import analysis, control, inference, specs
from epiforge._cli import reporting as publishing
from epiforge._cli import sbml as exchange
from epiforge._cli import simulation as dynamics
from epiforge._cli.app import app
from epiforge._cli.progress import feedback, say
from epiforge.errors import EpiforgeError, SpecError

# Importing a module registers its commands.
__all__ = ["analysis", "control", "dynamics", "exchange", "inference", "main", "publishing", "specs"]
_FIRST = ("new", "list", "check", "show", "simulate", "r0", "optimize", "strategies", "report")
_ORDER = {name: k for k, name in enumerate(_FIRST)}
app.registered_commands.sort(key=lambda c: _ORDER.get(c.name or getattr(c.callback, "__name__", ""), len(_FIRST)))


def main(arguments: list[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with feedback():
            app(arguments, prog_name="epiforge")
    except EpiforgeError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, SpecError) else 1)
    except MemoryError:
        say("error: out of memory. Ask for fewer runs, times or groups.")
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        say(f"error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}")
        sys.exit(2)
