import contextlib
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from epiforge import SpecError
from epiforge.codegen.generate import generate
from epiforge.codegen.spec.read.reader import read_file, read_mapping
from epiforge.codegen.spec.values.evaluator import Evaluator
from random_models import Plain
from support import ROOT, sir

CLEAN = """\
# SIR
time: {end: 100}
compartments:
  S: 990
  I: 10
  R: 0
infected: [I]
parameters:
  beta: 0.3
  gamma: 1e-1
definitions:
  N: S + I + R
flows:
  - S -> I: beta*S*I/N
  - I -> R: gamma*I
"""
SLOPES = [-2.97, 1.97, 1.0]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "m.yaml"
        path.write_bytes(text.encode(encoding, errors="replace"))
        return read_file(path)

    return read


def slopes(spec):
    model = Plain(spec)
    return model("rhs", model.count, model.initial)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    text = CLEAN.replace("# SIR", "description: café").replace("gamma*I", "gamma×I").replace("\n", "\r\n")
    spec = read(text, encoding)
    assert spec.notes.description == "café"
    assert slopes(spec) == pytest.approx(SLOPES)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n  ", "\n\t"),
        (": ", ":\t"),
        (" ", "\u00a0"),
        ("beta*S*I/N", "β·S×I÷N"),
        ("beta", "β"),
        ("beta:", "𝛽:"),
        ("gamma*I", "−(−gamma)*I¹"),
        ("1e-1", "10⁻¹"),
        ("1e-1", "1e−1"),
        ("->", "→"),
        ("compartments", "Compartments"),
        ("gamma*I", "{per_capita: max(gamma, 0.01)}"),
        ("gamma*I", "{rate: min(gamma*I, 5, 7), new_infection: no}"),
        ("beta*S*I/N", ">\n      beta*S\n      *I/N"),
        ("  - ", "  "),
        ("# SIR", "---\nformat: 1"),
        ("  S: 990\n  I: 10", "  S: 1_000 - I\n  I: &ten 10"),
        ("beta: 0.3\n  gamma: 1e-1", "beta: &b {value: 0.3, unit: 1/d}\n  gamma: {<<: *b, value: beta/3}"),
    ],
)
def test_other_ways_of_writing_it(read, old, new):
    assert old in CLEAN
    assert slopes(read(CLEAN.replace(old, new))) == pytest.approx(SLOPES)


NAMES = "S E I N O Q RR beta gamma lambda np p out no on y null True pi exp sum state const range i0 k_1 _ d_S é 病"


@pytest.mark.parametrize("names", [NAMES.split()[k : k + 6] for k in range(0, 30, 6)])
def test_any_name_is_the_users(read, names):
    s, i, r, b, g, n = names
    text = f"""
time: {{end: 1}}
compartments: {{{s}: 990, {i}: 10, {r}: 0}}
infected: [{i}]
parameters: {{{b}: 0.3, {g}: 0.1}}
definitions: {{{n}: {s} + {i} + {r}}}
flows:
  - {s} -> {i}: {b}*{s}*{i}/{n}*exp(0*{s})
  - {i} -> {r}: {g}*{i}
"""
    model = Plain(read(text))
    assert model("rhs", 3, model.initial) == pytest.approx(SLOPES)
    assert model("r0", 2, model.initial) == pytest.approx([3, 1])


def test_an_error_shows_the_place_and_a_hint_and_comes_with_the_others(read):
    with pytest.raises(SpecError) as caught:
        read(CLEAN.replace("gamma*I", "gama*I").replace("S -> I", "S -> J").replace("infected", "infectd"))
    first, second, third = str(caught.value).split("\n\n")
    assert "m.yaml:7: unknown key 'infectd'" in first
    assert "m.yaml:14: unknown compartment 'J'" in second
    assert third.endswith("m.yaml:15: unknown name 'gama'\n  - I -> R: gama*I\n            ^^^^\nDid you mean 'gamma'?")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  R: 0", "  R: 0\n  R: 1", r":7: duplicate key 'R'(.|\n)*line 6"),
        ("gamma: 1e-1", "gamma: 0.1\n  S: 2", ":11: 'S' is already declared as a compartment"),
        ("gamma: 1e-1", "gamma: 0,1", r":10: (.|\n)*decimal point"),
        ("gamma: 1e-1", "gamma: {value: 0,1}", ":10: '1' has no value"),
        ("gamma*I", "e^I", r"exp\(x\)"),
        ("[I]", "I, R", "square brackets"),
        ("{end: 100}", "{end: 100}\ncumulative: {a: 0,3}", "A comma ends a value"),
        ("S + I + R", "S + c\ncumulative: {c: I}", "the cumulative 'c' cannot drive the dynamics"),
        ("S: 990", "S: 1 990", "thousands separator"),
        ("gamma: 1e-1", "gamma:", ":10: 'gamma' has no value"),
        ("gamma: 1e-1", "gamma: 1/(beta - 0.3)", ":10: the value of 'gamma' is not a finite number"),
        ("gamma: 1e-1", "gamma: S", ":10: the compartment 'S' cannot be used here"),
        ("gamma: 1e-1", "gamma: N", ":10: a parameter cannot depend on 'I'"),
        ("gamma: 1e-1", "gamma: 0.1\n  t: 3", "'t' is time"),
        ("gamma: 1e-1", "gamma: .nan", ":10: unexpected character"),
        ("S + I + R", "S + M\n  M: N", "depends on itself: [MN] -> [MN] -> [MN]"),
        ("gamma*I", "gamma I", r":15: (.|\n)*Write a product with '\*'"),
        ("gamma*I", "gamma(I)", "unknown function 'gamma'"),
        ("gamma*I", "(gamma*I", r"expected '\)'"),
        ("gamma*I", "I > 3", "a condition is not a number"),
        ("gamma*I", "I if gamma else 0", "expected a condition"),
        ("gamma*I", "I/(S - S)", ":15: this formula divides by zero"),
        ("gamma*I", "__import__('os').system('true')", ":15: unexpected character"),
        ("gamma*I", "I.real", "unexpected character '.'"),
        ("gamma*I", "!!python/object/apply:os.getcwd []", "tags have no meaning"),
        ("gamma*I", "I*9^9^9^9", "tower of powers"),
        ("gamma*I", "((2*I)^900)^900", "exponent is above the limit"),
        ("gamma*I", "(" * 500 + "I" + ")" * 500, "nested deeper"),
        ("gamma*I", "-" * 500 + "I", "nested deeper"),
        ("gamma*I", "I+" * 20000 + "I", "longer than the limit"),
        ("I -> R: gamma*I", "I, S -> R: gamma", "cannot share one total rate"),
        ("I -> R: gamma*I", "I <-> R: gamma*I", "exactly one arrow"),
        ("I -> R: gamma*I", "I -> R:gamma*I", "space after the colon"),
        ("  I: 10", "\tI: 10", ":5: this line is indented with a tab and others with spaces"),
        ("{end: 100}", "{end: 100", r"not valid YAML(.|\n)*line 2"),
        ("{end: 100}", "{end: -1}", "after 'start'"),
        ("time: {end: 100}", "", "needs 'time'"),
        ("# SIR", "format: 2", "reads format 1"),
        ("# SIR", "name: " + "[" * 100 + "]" * 100, "nested deeper"),
        ("# SIR", "name: &a [*a]", "no finished anchor"),
        (
            "# SIR",
            "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(12)),
            "aliases expanded",
        ),
        ("# SIR", "#" * 2_100_000, "m.yaml"),
        ("# SIR", "strata: {age: 1e9}", "from 1 to 2,000 groups"),
        ("compartments:", "strata: {a: 100}\ncompartments:\n  X[a, a]: 0", "above the limit of 4,000"),
        ("# SIR", "controls: {u: {bounds: [1, 0]}}", "lower bound of 'u' is above"),
        ("# SIR", "equations: {S: 0}", "both flows and an equation"),
        ("# SIR", "constraints: [integral(I) <= S]", r"Write final\(S\)"),
        ("# SIR", "events: [{at: 1, set: {beta: 0}}]", "declared as a parameter"),
        ("# SIR", "inputs: {r: {file: none.csv, time: a, value: b}}", r":1: (.|\n)*none.csv"),
    ],
    ids=lambda text: text[:30],
)
def test_faults(read, old, new, message):
    assert old in CLEAN
    with pytest.raises(SpecError, match=message):
        spec = read(CLEAN.replace(old, new))
        Evaluator(spec)
        generate(spec, "key")


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("S[age]*I", r"'I' is declared as I\[age\]"),
        ("S[chld]", "Did you mean 'child'"),
        ("S[age]*I[patch]", "not a group of age"),
        ("sum(I[j] for j in patch)", "'j' runs over patch"),
    ],
)
def test_faults_in_indices(rate, message):
    strata, compartments = {"age": ["child", "adult"], "patch": 2}, {"S[age]": 1, "I[age]": 1}
    with pytest.raises(SpecError, match=message):
        read_mapping(
            {"time": {"end": 1}, "strata": strata, "compartments": compartments, "flows": [{"S[age] ->": rate}]}
        )


def test_values_follow_what_they_are_defined_from():
    spec = sir(
        parameters={"R0": 3, "gamma": 0.1, "beta": "R0*gamma", "N0": 1000},
        compartments={"S": "N0 - I", "I": 10, "R": 0},
    )
    values = Evaluator(read_mapping(spec))
    assert values.numbers({"R0": 2, "N0": 50}, {"I": 5}).vector == pytest.approx([2, 0.1, 0.2, 50, 45, 5, 0])
    many = values.numbers({"gamma": [0.1, 0.2]})
    np.testing.assert_allclose(dict(zip(many.varying, many.columns, strict=True))[2], [0.3, 0.6])
    with pytest.raises(SpecError, match=r"unknown compartment 'Infectd'(.|\n)*S, I, R"):
        values.numbers(initial={"Infectd": 5})
    for bad in (
        {"R0": math.nan},
        {"R0": "high"},
        {"R0": 1j},
        {"R0": [1, 2], "gamma": [1, 2, 3]},
        {"R0": [[1]]},
        {"R0": []},
    ):
        with pytest.raises(SpecError):
            values.numbers(bad)


def test_definitions_that_double_at_every_level_are_never_written_out():
    definitions = {"N": "S + I + R", "a0": "I/N"} | {f"a{k + 1}": f"a{k}*(1 + a{k})/(1 + sin(a{k}))" for k in range(60)}
    spec = sir(definitions=definitions, flows=[{"S -> I": "beta*S*a60"}, {"I -> R": "gamma*I"}])
    assert "def r0" not in generate(read_mapping(spec), "key")


def test_users_text_stays_text_in_generated_code():
    label = 'x"""; raise SystemExit #\\ \'y'
    spec = sir(
        name=label, description=label, strata={"g": [label, "b"]}, compartments={"S": 1, "I": 1, "R": 0, "X[g]": 0}
    )
    assert Plain(spec).module.STATES[3] == f"X[{label}]"


_WORDS = [
    "S",
    "I",
    "beta",
    "t",
    "2",
    "0",
    "1e308",
    ".5",
    "(",
    ")",
    "+",
    "-",
    "*",
    "/",
    "^",
    ",",
    "<",
    "==",
    " if ",
    " else ",
]
_WORDS += [
    " and ",
    " not ",
    "exp(",
    "log(",
    "sqrt(",
    "min(",
    "mod(",
    "abs(",
    "floor(",
    "sum(",
    " for ",
    " in ",
    "[",
    "]",
    "²",
]
_TREES = st.recursive(
    st.sampled_from(["S", "I", "beta", "t", "2", "0", "0.5", "1e200", "pi"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *(f"({{}} {sign} {{}})" for sign in "+-*/^"),
                *(
                    f"{name}({{}})"
                    for name in ("exp", "log", "sqrt", "abs", "floor", "ceil", "tan", "tanh", "sin", "-")
                ),
                *(f"{name}({{}}, {{}})" for name in ("min", "max", "mod")),
                *(f"({{0}} if {{1}} {sign} {{2}} or not {{0}} < 1 else {{2}})" for sign in ("<", ">=", "==", "!=")),
            ]
        ),
        *[inner] * 3,
    ),
    max_leaves=12,
)


@settings(max_examples=150)
@given(_TREES | st.lists(st.sampled_from(_WORDS), max_size=9).map("".join) | st.text(max_size=12))
@example("(2^(0.5 - 0.5) + sqrt(-(t - t)))^I")
def test_any_expression_gives_a_module_or_a_spec_error(text):
    with contextlib.suppress(SpecError):
        spec = read_mapping(sir(flows=[{"S -> I": text}, {"I -> R": "gamma*I"}]))
        compile(generate(spec, "key"), "generated", "exec")


_SAMPLE = (ROOT / "tests" / "data" / "everything.yaml").read_text()
_PIECES = [*":-[]{},&*!|>'\"#%\n\t ", "", "\n  ", "age", "[age]", "1e9", "-1", "{}", "[]", "~", "\x00", "? "]


def test_the_sample_for_fuzzing_is_valid(read):
    assert Evaluator(read(_SAMPLE)).base.end == 100


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.integers(0, len(_SAMPLE)), st.integers(0, 12), st.sampled_from(_PIECES)), min_size=1, max_size=2
    )
)
def test_any_damage_gives_a_spec_or_a_spec_error(read, edits):
    text = _SAMPLE
    for position, length, piece in edits:
        text = text[:position] + piece + text[position + length :]
    with contextlib.suppress(SpecError):
        Evaluator(read(text))


@pytest.mark.parametrize(("file", "labels"), [("file", "Labels"), ("File", "labels")])
def test_the_keys_of_a_file_may_have_capitals(tmp_path, file, labels):
    path = tmp_path / "sizes.csv"
    path.write_text("town,size\nnorth,1\nsouth,2\n")
    size = {file: path, labels: {"north": "south", "south": "north"}, "Unit": "people"}
    spec = read_mapping(
        sir(strata={"town": ["north", "south"]}, parameters={"beta": 1, "gamma": 1, "size[town]": size})
    )
    assert spec.declared["size"].value.tolist() == [2, 1]
