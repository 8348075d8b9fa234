"""`verify`, on the papers' printed formulas and on slips made on purpose."""

import functools
import json
from pathlib import Path

import pytest
import sympy

import epiforge
from support import DATA, PAPERS, ROOT, model, sir

CLAIMS = ROOT / "examples" / "claims"
SEIR_R0 = "beta*sigma/((sigma + mu)*(gamma + mu))"
SEIR_S = "beta*I/N*(1 - S/N)*(costate(S) - costate(E)) + u*(costate(S) - costate(R))"
SEIR_U = "S*(costate(S) - costate(R))/B"


@functools.cache
def printed(name):
    return {v.name: v for v in model(name.partition("_")[0]).verify(CLAIMS / f"{name}.yaml")}


def failing(name):
    return {key for key, verdict in printed(name).items() if not verdict.holds}


def adjoints(*names):
    return {f"adjoint[{name}]" for name in names}


def one(loaded, **claims):
    (verdict,) = (model(loaded) if isinstance(loaded, str) else loaded).verify(claims)
    return verdict


def test_butt2025_holds_its_human_total_constant():
    verdicts = printed("butt2025")
    for name in adjoints("S_h", "E_h", "I_h", "A_h", "T_h", "R_h"):
        assert (verdicts[name].holds, verdicts[name].slip) == (False, "it holds N_h constant")
    for name in adjoints("S_v", "E_v", "I_v"):
        assert (verdicts[name].holds, verdicts[name].method, verdicts[name].difference) == (True, "algebra", 0)
    assert "R0 squared" in printed("butt2025_theorem6")["r0"].slip
    assert verdicts["r0"].slip.endswith("lacks the factor sigma*nu_v*b/(mu_v*(mu_v + nu_v))")


def test_the_other_papers_agree_with_a_separate_check():
    assert failing("achieng2026") == adjoints("S_h", "V_h", "I_h", "R_h", "S_v")
    laws = {"control_law[u_1]", "control_law[u_2]"}
    assert failing("osman2018") == adjoints("S_h", "E_h", "I_h", "S_v", "I_v") | laws
    assert failing("tchoumi2022") == {"r0", "adjoint[I_v]", "control_law[c_1]"}
    assert failing("tchoumi2022_formula16") == set()
    assert failing("nainggolan2025") - adjoints(*model("nainggolan2025").compartments) == {
        *("r0", "disease_free[R]", "control_law[u_1]")
    }


@pytest.mark.parametrize(
    ("name", "claim", "slip"),
    [
        ("osman2018", "adjoint[E_h]", "it has A_2 for A_1"),  # the two are equal in the spec
        ("osman2018", "adjoint[S_v]", "a term has an extra factor S_v"),
        ("tchoumi2022", "r0", "under the root, it should be divided by k_3"),
        ("tchoumi2022", "adjoint[I_v]", "some terms have an extra factor I_v"),
        ("tchoumi2022", "control_law[c_1]", "in one place it has epsilon for 1 - epsilon"),
        ("nainggolan2025_formula3", "r0", "under the root, it should be divided by eta"),
        ("nainggolan2025", "adjoint[R]", "it holds N_h constant, which the model conserves"),
    ],
)
def test_the_papers_slips_are_named(name, claim, slip):
    assert printed(name)[claim].slip.startswith(slip)


@pytest.mark.parametrize("name", PAPERS)
def test_a_difference_is_that_of_the_two_values_at_the_point(name):
    definitions = model(name).symbolic.definitions
    for verdict in printed(name).values():
        if not verdict.holds and verdict.name.startswith("adjoint"):
            gap = verdict.difference.subs(definitions).xreplace({sympy.Symbol(k): x for k, x in verdict.point.items()})
            assert verdict.claimed != verdict.derived
            assert float(gap) == pytest.approx(verdict.claimed - verdict.derived, rel=1e-6)


@pytest.mark.parametrize(
    ("claims", "slip"),
    [
        ({"r0": SEIR_R0}, None),
        ({"r0": f"{SEIR_R0}*S/N", "controls": {"u": 0}}, None),
        ({"r0": f"{SEIR_R0}*mu/(mu + u)"}, None),
        ({"r0": "beta/gamma", "parameters": {"mu": 0}}, None),
        ({"r0": f"{SEIR_R0}*(1 - u)"}, ""),
        ({"r0": f"({SEIR_R0})^2"}, "it is R0 squared"),
        ({"r0": f"sqrt({SEIR_R0})"}, "it is the square root of R0"),
        ({"r0": "beta/(gamma + mu)"}, "it lacks the term mu in sigma + mu"),
        ({"r0": "beta*sigma"}, "it lacks the factor 1/((sigma + mu)*(gamma + mu))"),
        ({"r0": "beta*sigma/((sigma + mu)*gamma)"}, "it lacks the term mu in gamma + mu"),
        ({"r0": "1.9992801"}, ""),
        ({"r0": "beta/(gamma - gamma)"}, "it divides by 0"),
        ({"disease_free": {"S": "N0"}}, None),
        ({"disease_free": {"S": "N*mu/(mu + u)"}}, None),
        ({"adjoint": {"S": SEIR_S}}, None),
        ({"adjoint": {"S": f"-({SEIR_S})"}}, "its sign is reversed"),
        ({"adjoint": {"S": SEIR_S.replace("+ u", "- u")}}, "the term u*(costate(R) - costate(S)) has the wrong"),
        ({"adjoint": {"S": f"{SEIR_S} + 1e-9*mu"}}, "the term 1e-09*mu is too many"),
        ({"control_law": {"u": f"min(0.9, max(0, {SEIR_U}))"}}, None),
        ({"control_law": {"u": f"max(min({SEIR_U}, 0.9), 0)"}}, None),
        ({"control_law": {"u": "0 if x < 0 else 0.9 if x > 0.9 else x"}, "definitions": {"x": SEIR_U}}, None),
        ({"control_law": {"u": SEIR_U}}, None),
        ({"control_law": {"u": f"min(0.9, max(0, {SEIR_U}/2))"}}, "it lacks the factor 2"),
        ({"control_law": {"u": f"min(0.9, max(0, -{SEIR_U}))"}}, "its sign is reversed"),
        ({"control_law": {"u": f"min(1, max(0, {SEIR_U}))"}}, "its upper bound is 1, not 0.9"),
        ({"control_law": {"u": f"max(0, {SEIR_U})"}}, "it lacks the upper bound 0.9"),
        ({"control_law": {"u": 0}}, ""),
    ],
)
def test_right_and_wrong_formulas(claims, slip):
    verdict = one("seir", **claims)
    assert verdict.holds == (slip is None)
    assert verdict.slip.startswith(slip or "")


def test_a_bang_bang_law():
    law = "0.5 if costate(S) {} costate(I) else 0"
    assert one("cases/lockdown", control_law={"u": law.format("<")}).holds
    assert not one("cases/lockdown", control_law={"u": law.format(">")}).holds


def test_a_law_that_the_derivation_cannot_solve_for():
    spec = sir(controls={"u": {"bounds": [0, 1]}}, objective={"running": "I + u^3"})
    spec["flows"].append({"S -> R": "u*S"})
    loaded, law = epiforge.load(spec), "min(1, sqrt(max(0, S*(costate(S) - costate(R))/{})))"
    assert one(loaded, control_law={"u": law.format(3)}).holds
    wrong = one(loaded, control_law={"u": law.format(2)})
    assert (wrong.holds, wrong.difference) == (False, None)


def test_groups():
    claims = {
        "definitions": {"gap[age]": "costate(S[age]) - costate(R[age])"},
        "control_law": {
            "u[age]": "min(0.02, max(0, S[age]*gap[age]/B[age]))",
            "u[child]": "S[child]*gap[adult]/B[child]",
        },
        "disease_free": {"S[senior]": "N[senior]"},
    }
    found = [(verdict.name, verdict.holds) for verdict in model("seir_age").verify(claims)]
    laws = [(f"control_law[u[{group}]]", True) for group in ("child", "adult", "senior")]
    assert found == [*laws, ("control_law[u[child]]", False), ("disease_free[S[senior]]", True)]


def test_r0_without_a_closed_form_is_checked_numerically():
    """With every contact rate equal to 2, each case infects 2*beta in each of three groups."""
    right = one("seir_age", r0="6*beta/gamma", parameters={"C": 2})
    assert (right.holds, right.method) == (True, "random points")
    assert one("seir_age", r0="3*beta/gamma", parameters={"C": 2}).slip == "it lacks the factor 2"


def test_a_derived_parameter_follows_those_that_define_it():
    loaded = epiforge.load(sir(parameters={"R_0": 3, "gamma": 0.1, "beta": "R_0*gamma"}))
    assert [one(loaded, r0=text).holds for text in ("R_0", "beta/gamma", "3")] == [True, True, False]
    assert one(loaded, r0="R_0").method == "algebra"


def test_the_command(cli):
    ran = cli("verify", "butt2025", CLAIMS / "butt2025_theorem6.yaml", "--out", "verdicts.csv")
    assert ran.status == 1
    assert "likely slip: it is R0 squared" in ran.out
    assert Path("verdicts.csv").read_text().startswith("name,holds,method")
    Path("claims.yaml").write_text("r0: β/γ\ndisease_free: {S: N, I: 0}\n", encoding="utf-16")
    ran = cli("verify", "sir", "claims.yaml", "--json")
    assert (ran.status, ran.json["holds"], len(ran.json["verdicts"])) == (0, True, 3)


@pytest.mark.parametrize(
    ("name", "claims", "message"),
    [
        ("seir", {}, "nothing to verify"),
        ("seir", {"r0": "beta/gama"}, "Did you mean 'gamma'?"),
        ("seir", {"ajoint": {"S": 0}}, "Did you mean 'adjoint'?"),
        ("seir", {"adjoint": {"u": 0}}, "unknown compartment 'u'"),
        ("seir", {"control_law": {"S": 0}}, "unknown control 'S'"),
        ("seir", {"adjoint": {"S": "costate(2*S)"}}, "takes one compartment"),
        ("seir", {"adjoint": {"S": "costate(cases)"}}, "has no costate"),
        ("seir", {"r0": "costate(S)"}, "cannot depend on 'costate(S)'"),
        ("seir", {"r0": "a", "definitions": {"a": "b", "b": "a"}}, "depends on itself"),
        ("seir", {"r0": "N", "definitions": {"N": 1}}, "already declared"),
        ("seir", {"r0": "__import__('os')"}, "unexpected character"),
        ("sir", {"adjoint": {"S": 0}}, "needs an 'objective'"),
        (DATA / "cases" / "fishing.yaml", {"r0": 1}, "needs 'infected'"),
        ("seir", ["r0"], "must be a mapping"),
    ],
)
def test_bad_claims(cli, name, claims, message):
    Path("claims.yaml").write_text(json.dumps(claims))
    ran = cli("verify", name, "claims.yaml")
    assert ran.status == 2
    assert message in ran.err


def test_a_tower_of_exponentials_ends():
    assert not one("seir", r0="exp(exp(exp(exp(N0))))").holds


@pytest.mark.parametrize("name", PAPERS)
def test_the_table_of_the_papers_is_current(name):
    counts = []
    for kind in "r0", "disease_free", "adjoint", "control_law":
        verdicts = [verdict for key, verdict in printed(name).items() if key.startswith(kind)]
        counts.append(f"{sum(verdict.method == 'algebra' for verdict in verdicts)} of {len(verdicts)}")
    assert f"| `{name}` | {' | '.join(counts)} |" in (ROOT / "docs" / "papers.md").read_text()
