from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from epiforge.codegen.files.tables import Table, read_table
from epiforge.errors import EpiforgeWarning, SpecError

Read = Callable[[str], Table]
AGES = ["0-4", "5-9", "10+"]
DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data in ../shared/data is absent")


@pytest.fixture(scope="module")
def read(tmp_path_factory: pytest.TempPathFactory) -> Read:
    path = tmp_path_factory.mktemp("groups") / "t.csv"

    def read(text: str) -> Table:
        path.write_text(text.replace("/", "\n"), encoding="utf-8")
        return read_table(path)

    return read


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("age,n/10+,30/00–04,10/5 to 9,20", AGES),
        ("n,age/30,10+/10,0-4/20,5-9/60,Total", AGES),
        ("5-9,20/0-4,10/10+,30", AGES),
        ("age,2020/5-9,20/0-4,10/10+,30", AGES),
        (",age,n/0,5-9,20/1,0-4,10/2,10+,30", AGES),
        ("10/20/30", AGES),
        ("10,20,30", AGES),
        ("10+,0-4,5-9/30,10,20", AGES),
        ("age,n/0-4 years,10/5-9 years,20/10 and over,30", AGES),
        ("age,n/OLD,30/Young,10/adult,20", ["young", "adult", "old"]),
        ("patch,n/3,30/1,10/2,20", ["1", "2", "3"]),
        ("n/10/20/30", ["30", "20", "10"]),
    ],
)
def test_vectors(read: Read, text: str, groups: list[str]) -> None:
    assert read(text).vector(groups).tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,n/0-4,1/5-9,2/10-14,3", r"t.csv:4: .*no row for 10\+; no group for '10-14'"),
        ("age,n/0-4,1/5-9,2/10+,3/20+,4", "no group for '20"),
        ("age,n/0-4,1/5-9,2/5-9,3", "t.csv:4: more than one row"),
        ("age,n/0-4,1/05-Sep,2/10+,3", "t.csv:3: .*spreadsheet"),
        ("age,n/0-4,x1/5-9,2/10+,3", "t.csv:2: 'x1'"),
        ("n/1/2", "expected 3 rows"),
        ("age,2020/a,1/b,2", "expected 3 rows"),
        ("age,m,f/0-4,1,1/5-9,2,2/10+,3,3", "Set column to one of: m, f"),
    ],
)
def test_vectors_that_do_not_fit(read: Read, text: str, message: str) -> None:
    with pytest.raises(SpecError, match=message):
        read(text).vector(AGES)


def test_a_named_column(read: Read) -> None:
    assert read("age,m,f/b,1,2/a,3,4").vector(["a", "b"], "F").tolist() == [4, 2]
    with pytest.raises(SpecError, match="only in part"):
        read("patch,n/2,10/3,20").vector(["1", "2"], "n")


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("1,2/3,4", "ab"),
        ("Contacts/1,2/3,4", "ab"),
        (",b,a/a,2,1/b,4,3", "ab"),
        ("b,a/4,3/2,1", "ab"),
        ("b,4,3/a,2,1", "ab"),
        ('"b","a"/"b",4,3/"a",2,1', "ab"),
        ("age,V1,V2/Total,6,4/b,4,3/a,2,1", "ab"),
        ("V1,V2/1,2/3,4", "ab"),
        ("age,size,c_b,c_a/a,9,2,1/b,9,4,3", "ab"),
        ("patch,2,1/1,2,1/2,4,3", "12"),
        (",2,1/2,4,3/1,2,1", "12"),
        ("2,1/4,3/2,1", "12"),
        ("1,2/3,4", "12"),
    ],
)
def test_matrices(read: Read, text: str, groups: str) -> None:
    assert read(text).matrix(list(groups), list(groups)).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,c/a,1,2/b,3,4", "column labels match the groups only in part"),
        (",a,9-May/a,1,2/b,3,4", "spreadsheet"),
        ("age,x,y,z/a,1,2,3/b,4,5,6", "expected 2 columns"),
        ("age,home_a,home_b,work_a,work_b/a,1,2,3,4/b,5,6,7,8", "more than one column"),
        ("1,2/3,", "t.csv:2: missing value"),
    ],
)
def test_matrices_that_do_not_fit(read: Read, text: str, message: str) -> None:
    with pytest.raises(SpecError, match=message):
        read(text).matrix(["a", "b"], ["a", "b"])


@pytest.mark.parametrize(
    ("text", "groups", "how"),
    [
        ("age,n/young,10/adult,20/old,30", AGES, "position"),
        ("young,10/adult,20/old,30", AGES, "position"),
        ("age,n/65,10/0,20/20,30", AGES, "position"),
        ("x,y,z/10,20,30", AGES, "position"),
        ("age,n/10 and over,30/0-4 years,10/5-9 years,20", AGES, "their likeness"),
        ("age,n/5 or more,20/under 5,10", ["<5", "5+"], "their likeness"),
        ("sex,n/F,20/M,10", ["male", "female"], "their likeness"),
        ("Females,Males/20,10", ["male", "female"], "their likeness"),
        ("code,zone,n/x,Zone 2,20/y,Zone 1,10", ["1", "2"], "their likeness"),
    ],
)
def test_vectors_with_other_labels(read: Read, text: str, groups: list[str], how: str) -> None:
    with pytest.warns(EpiforgeWarning, match=f"matched by {how}"):
        found = read(text).vector(groups, "n" if ",n/" in text else None)
    assert found.tolist() == [10, 20, 30][: len(groups)]


@pytest.mark.parametrize(
    "text",
    [
        "age,x,y/Total,6,4/adult,4,3/child,2,1",
        "age,size,c_y,c_x/x,9,2,1/y,9,4,3",
        "age,0,5/0,1,2/5,3,4",
        ",Adults,Children/Adults,4,3/Children,2,1",
        ",Adults,Children/child,2,1/adult,4,3",
        ",child,adult/Adults,3,4/Children,1,2",
        "Adults,Children/4,3/2,1",
        "Adults,4,3/Children,2,1",
    ],
)
def test_matrices_with_other_labels(read: Read, text: str) -> None:
    groups = ["child", "adult"]
    with pytest.warns(EpiforgeWarning, match="not the groups' names"):
        assert read(text).matrix(groups, groups).tolist() == [[1, 2], [3, 4]]
    read(text).matrix(groups, groups, by_position=True)


def test_other_labels_that_leave_no_doubt(read: Read) -> None:
    assert read("row,n/1,10/2,20/3,30").vector(AGES, "n").tolist() == [10, 20, 30]
    groups = ["child", "adult"]
    assert read(",Adults,Children/Children,2,1/Adults,4,3").matrix(groups, groups).tolist() == [[1, 2], [3, 4]]


def test_columns_to_use(read: Read) -> None:
    table = read("age,x,y,z/b,4,5,6/a,1,2,3")
    assert table.matrix(["a", "b"], ["a", "b"], use=["z", "x"]).tolist() == [[3, 1], [6, 4]]
    with pytest.raises(SpecError, match="expected 2 columns"):
        table.matrix(["a", "b"], ["a", "b"], use=["z"])


def test_a_transposed_matrix_is_refused(read: Read) -> None:
    with pytest.raises(SpecError, match="Transpose"):
        read(",a,b/x,1,2/y,3,4").matrix(["a", "b"], ["x", "y"])


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.permutations(range(3)), st.permutations(range(3)), st.sampled_from([AGES, ["1", "2", "3"], ["a", "A", "b"]]))
def test_the_order_in_the_file_does_not_matter(
    read: Read, rows: list[int], columns: list[int], groups: list[str]
) -> None:
    lines = [["group", *(groups[j] for j in columns)], *([groups[i], *(str(3 * i + j) for j in columns)] for i in rows)]
    assert_array_equal(read("/".join(map(",".join, lines))).matrix(groups, groups), np.arange(9).reshape(3, 3))


@needs_data
@pytest.mark.parametrize("groups", [["0-19", "20-39", "40+"], ["young", "adult", "old"]])
def test_polymod(groups: list[str]) -> None:
    path = DATA / "polymod_uk_3groups_scaled.csv"
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 5))
    by_position = groups[0] == "young"
    assert_array_equal(read_table(path).matrix(groups, groups, by_position=by_position), expected[:, 1:])
    assert_array_equal(read_table(path).vector(groups, "population", by_position=by_position), expected[:, 0])


@needs_data
def test_sixteen_groups() -> None:
    path, population = DATA / "contacts_prem2021_COD.csv", read_table(DATA / "population_2020_COD.csv")
    groups = population.labels("age_group")[::-1]
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 17))
    assert_array_equal(read_table(path).matrix(groups, groups), expected[::-1, ::-1])
    assert_array_equal(population.vector(groups), population.numbers("population")[::-1])
