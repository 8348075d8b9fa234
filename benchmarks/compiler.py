"""What each use of numba's internals gains: a new process's first `simulate` and `optimize`, with and without it."""

from __future__ import annotations

import json
import tempfile

from benchmarks.cases import case
from benchmarks.processes import script
from benchmarks.report import Table

_REPEATS = 3
_WITH_ALL = "none"

# Each is run before anything is compiled, and puts numba's own way in the place of one of ours.
_WITHOUT = {
    _WITH_ALL: "",
    "our contexts": """
from numba.core import registry
from epiforge.runtime.compiled.jit import target
target._Inner.targetdescr = registry.cpu_target
""",
    "our passes": """
from numba.core.compiler import DefaultPassBuilder
from epiforge.runtime.compiled.jit import pipeline
def numbas_passes(self):
    manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
    manager.passes = [(pipeline._Lowering if step._name == "native_lowering" else step, text)
                      for step, text in manager.passes]
    manager.finalize()
    return [manager]
pipeline.Pipeline.define_pipelines = numbas_passes
""",
    "optimising once": """
from numba.core.codegen import JITCodeLibrary
from epiforge.runtime.compiled.jit import pipeline
pipeline._Inner = JITCodeLibrary
""",
    # The short cuts for min, max and powers stay, since our contexts cannot do without them.
    "our lowering": """
from epiforge.runtime.compiled.jit import lowering
del lowering.Lower.lower_block, lowering.Lower.lower_getitem, lowering.Lower.lower_setitem
class Forgetful(dict):
    def __contains__(self, key):
        return False
lowering._implementations = Forgetful()
""",
    "all of them": "import os; os.environ['EPIFORGE_PUBLIC_NUMBA'] = '1'",
}
_WORK = """
import json, sys, epiforge
model = epiforge.load(json.load(sys.stdin))
model.simulate()
model.optimize()
"""


def run(quick: bool) -> list[Table]:
    spec = json.dumps(case("butt2025").spec)
    seconds = dict.fromkeys(_WITHOUT, float("inf"))
    for _ in range(1 if quick else _REPEATS):
        for part, change in _WITHOUT.items():
            seconds[part] = min(seconds[part], script(change + _WORK, spec, cold=True).seconds)
    rows = [
        {"without": part, "s": spent, "times as long": spent / seconds[_WITH_ALL]} for part, spent in seconds.items()
    ]
    return [Table("The first run and optimum of butt2025, without each use of numba's internals", rows), _cache(spec)]


def _cache(spec: str) -> Table:
    """numba's own cache cannot hold closures, so without ours every process would compile."""
    with tempfile.TemporaryDirectory() as folder:
        keep = f"import os; os.environ['EPIFORGE_GENERATED'] = os.environ['XDG_CACHE_HOME'] = {folder!r}"
        forget = "\nfrom epiforge.runtime.compiled.jit import cache\ncache._read = lambda path: None"
        script(keep + _WORK, spec)
        with_cache = min(script(keep + _WORK, spec).seconds for _ in range(_REPEATS))
        without = min(script(keep + forget + _WORK, spec).seconds for _ in range(_REPEATS))
    row = {"with our cache, s": with_cache, "without, s": without, "times as long": without / with_cache}
    return Table("The same in a later process", [row])
