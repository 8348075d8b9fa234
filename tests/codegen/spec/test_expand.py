import pytest

from epiforge import SpecError
from epiforge.codegen.spec.expand import expand_groups
from epiforge.codegen.spec.read.reader import read_mapping
from epiforge.codegen.spec.syntax import Number
from epiforge.codegen.spec.unparse import ends_of, unparse


def grouped(groups, matrix):
    return read_mapping(
        {
            "time": {"end": 1},
            "strata": {"age": groups},
            "compartments": {"S[age]": 9, "I[age]": 1},
            "infected": ["I"],
            "parameters": {"C[age, age]": matrix},
            "flows": [
                {"S[age] -> I[age]": "S[age]*sum(C[age, j]*I[j] for j in age)"},
                {"I[age] -> I[j in age]": "I[age]"},
            ],
        }
    )


def test_groups_are_written_out_by_rows_and_without_flows_to_themselves():
    spec = expand_groups(grouped(["a", "b"], [[1, 2], [3, 4]]))
    assert spec.infected == ("I[a]", "I[b]")
    assert spec.declared["C[a, b]"].value == Number(2)
    assert [ends_of(None, flow) for flow in spec.flows] == [
        "S[a] -> I[a]",
        "S[b] -> I[b]",
        "I[a] -> I[b]",
        "I[b] -> I[a]",
    ]
    assert unparse(None, spec.flows[1].rate) == "S[b]*(C[b, a]*I[a] + C[b, b]*I[b])"


def test_too_many_terms_are_refused():
    with pytest.raises(SpecError, match="groups written out"):
        expand_groups(grouped(500, 1))
