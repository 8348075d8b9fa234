import csv
import io

import numpy as np
import pytest

from support import model

COMMAND = ("simulate", "sir", "--stochastic", "--runs", 40, "--seed", 3, "--times", "0,20,160", "--set", "I=1")


def expected(**more):
    return model("sir").stochastic(40, [0, 20, 160], 3, initial={"I": 1}, **more)


def test_json_has_the_statistics_of_the_python_call(cli):
    found, result = (
        cli(*COMMAND, "--json", "--method", "tau", "--epsilon", 0.1).json,
        expected(method="tau", epsilon=0.1),
    )
    assert (found["runs"], found["seed"], found["method"]) == (40, 3, "tau")
    assert found["statistics"]["cases"]["mean"] == result["cases"].mean(axis=0).tolist()
    assert found["statistics"]["I"]["97.5%"] == np.quantile(result["I"], 0.975, axis=0).tolist()
    assert found["extinction"] == (result["I"] == 0).mean(axis=0).tolist()


def test_the_table_gives_bands_summaries_and_extinction(cli, tmp_path):
    ran = cli(*COMMAND, "--show", "S,peak(I)", "--out", "bands.png", "--out", "bands.csv")
    assert ran.status == 0 and "seed 3" in ran.out and "990 (990 to 990)" in ran.out and "peak(I)" in ran.out
    assert f"extinction by t = 160: {expected().extinction()[-1]:.4g}" in ran.out
    assert (tmp_path / "bands.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "bands.csv").read_text().startswith("t,S mean,S 2.5%")


def test_every_run_can_be_written(cli):
    rows = list(csv.DictReader(io.StringIO(cli(*COMMAND, "--every-run", "--show", "final(R)", "--csv").out)))
    assert [float(row["final(R)"]) for row in rows] == expected()["R"][:, -1].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--seed", 0), "go with --stochastic"),
        (("--stochastic", "--rtol", 1e-3), "do not go with --stochastic"),
        (("--stochastic", "--runs", 0), "'runs' must be a whole number"),
        (("--stochastic", "--set", "I=0.5"), "count individuals"),
    ],
)
def test_bad_options(cli, options, message):
    ran = cli("simulate", "sir", *options)
    assert ran.status == 2 and message in ran.err
