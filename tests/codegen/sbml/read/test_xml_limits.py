"""XML as people save it, and XML that would exhaust a reader."""

import pytest

from epiforge import SpecError
from epiforge._sources import read_source
from epiforge.codegen.sbml.read import xml_limits
from sbml_files import at_start, saved, sir

NAME = "Fièvre à Genève"


def named(declared):
    file = sir()
    file.model.setName(NAME)
    return file.text.replace('encoding="UTF-8"', f'encoding="{declared}"')


SAVED = {
    "bom": lambda: named("UTF-8").encode("utf-8-sig"),
    "utf-16": lambda: named("UTF-16").encode("utf-16"),
    "utf-16 that claims utf-8": lambda: named("UTF-8").encode("utf-16"),
    "utf-8 that claims utf-16": lambda: named("UTF-16").encode(),
    "latin-1": lambda: named("ISO-8859-1").encode("latin-1"),
    "mac": lambda: named("macintosh").encode("mac_roman"),
    "windows that claims utf-8": lambda: named("UTF-8").replace("\n", "\r\n").encode("cp1252"),
    "blank lines first": lambda: ("\n\n  " + named("UTF-8")).encode(),
    "no declaration": lambda: named("UTF-8").partition("\n")[2].encode(),
    "bare doctype": lambda: named("UTF-8").replace("<sbml", "<!DOCTYPE sbml><sbml").encode(),
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("name", ["model.XML", "download"])
def test_encodings(tmp_path, how, name):
    (tmp_path / name).write_bytes(SAVED[how]())
    spec = read_source(tmp_path / name)
    assert (spec.name, len(spec.flows)) == (NAME, 2)


LAUGHS = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(12))
BAD = {
    "laughs": ("<sbml", f'<!DOCTYPE sbml [<!ENTITY e0 "ha">{LAUGHS}]><sbml', "DOCTYPE"),
    "outside": ("<sbml", '<!DOCTYPE sbml SYSTEM "other.dtd"><sbml', "DOCTYPE"),
    "deep": ("<ci> gamma </ci>", "<apply><minus/>" * 5000 + "<cn>1</cn>" + "</apply>" * 5000, "nested deeper"),
    "long": ("<ci> gamma </ci>", "<apply><plus/>" + "<cn>1</cn>" * 50_000 + "</apply>", "terms in a row"),
    "many": ("<ci> gamma </ci>", "<a/>" * xml_limits.MAX_ELEMENTS, "elements"),
    "cut": ("</sbml>", "", r"model.xml:\d+: this is not well-formed XML"),
    "html": ("<sbml", "<html><sbml", "not SBML"),
    "comma": ('value="0.3"', 'value="0,3"', r"model.xml:\d+: this is not valid SBML"),
    "comma in a formula": ("<ci> gamma </ci>", "<cn> 0,1 </cn>", "'0,1' is not a number"),
    "long piecewise": (
        "<ci> gamma </ci>",
        f"<piecewise>{'<piece><cn>1</cn><true/></piece>' * 9999}</piecewise>",
        "terms in a row",
    ),
    "misspelt": ("listOfReactions", "listOfReaction", "not valid SBML"),
    "encoding": ("UTF-8", "klingon", "unknown encoding"),
}


@pytest.mark.parametrize("how", BAD)
def test_refusals(tmp_path, how):
    old, new, words = BAD[how]
    with pytest.raises(SpecError, match=words):
        read_source(saved(tmp_path, sir().text.replace(old, new)))


def with_number(folder, cn):
    return read_source(saved(folder, sir().text.replace("<ci> gamma </ci>", cn)))


MISREAD = {
    '<cn type="integer">1e6</cn>': "'1e6' is not an integer",
    '<cn type="integer">2.5</cn>': "'2.5' is not an integer",
    '<cn type="integer">3000000000</cn>': "Integers reach to 2147483647",
    '<cn type="integer">0x10</cn>': "not a number",
    '<cn type="integer" base="16">10</cn>': "base '16'",
    '<cn base="2">10</cn>': "base '2'",
    '<cn type="e-notation">1<sep/>2.5</cn>': "'2.5' is not an integer",
    '<cn type="e-notation">1<sep/>1e1</cn>': "'1e1' is not an integer",
    '<cn type="e-notation">1,5<sep/>2</cn>': "not a number",
    '<cn type="rational">1.5<sep/>2</cn>': "'1.5' is not an integer",
    '<cn type="rational">1<sep/>1e3</cn>': "'1e3' is not an integer",
    '<cn type="rational">1<sep/>2<sep/>3</cn>': "<sep/> too many",
    '<cn type="rational">1<sep/>0</cn>': "infinity",
    "<cn>1<sep/>2</cn>": "<sep/> too many",
    '<cn type="integer">1<sep/>2</cn>': "<sep/> too many",
    '<cn type="complex-polar">1<sep/>2</cn>': "type 'complex-polar'",
    "<cn>2<pi/></cn>": "cannot hold <pi>",
    "<cn>1d3</cn>": "not a number",
    "<cn>1 000</cn>": "not a number",
    "<cn/>": "not a number",
    "<cn>1e400</cn>": "not valid SBML",
}


@pytest.mark.parametrize("cn", MISREAD)
def test_numbers_that_libsbml_would_misread(tmp_path, cn):
    with pytest.raises(SpecError, match=rf"(?s)model.xml:\d+: .*{MISREAD[cn]}"):
        with_number(tmp_path, cn)


READ = {
    '<cn type="integer"> +010 </cn>': 10,
    '<cn type="integer" base="10">2.0</cn>': 2,
    '<cn type="e-notation"> 1.5 <sep/> -03 </cn>': 0.0015,
    '<cn type="rational">-1<sep/>4</cn>': -0.25,
    "<cn>1<!-- twelve -->2</cn>": 12,
    "<cn>.5E+6</cn>": 5e5,
}


@pytest.mark.parametrize("cn", READ)
def test_numbers_in_every_form(tmp_path, cn):
    assert at_start(with_number(tmp_path, cn))["R'"] == pytest.approx(10 * READ[cn], rel=1e-15)


@pytest.mark.parametrize("attribute", ['stoichiometry=""', 'stoichiometry="0x10"', 'denominator="4294967298"'])
def test_attributes_that_libsbml_would_misread(tmp_path, attribute):
    text = sir((2, 4)).text.replace('stoichiometry="2"', attribute)
    with pytest.raises(SpecError, match=f"{attribute.partition('=')[0]}=.* is not a"):
        read_source(saved(tmp_path, text))


def test_an_empty_file(tmp_path):
    with pytest.raises(SpecError, match="empty"):
        read_source(saved(tmp_path, "\n"))
