"""Every way of saving a table gives the blocks that the clean file gives, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt

import raysearch
from raysearch import InputError
from raysearch.job import limits
from raysearch.problem import Problem
from raysearch.problem.limits import MOST_BLOCK_SIZE
from tests.helpers.jobs import example_job, simulate
from tests.job.files import table_of

CLEAN = simulate("airline", 12).round(2).replace({"firm": {"DL": "NA", "WN": "Aérea"}})
TEXT = CLEAN.to_csv(index=False)
JOB = example_job("airline")


def blocks(problem):
    return [(block.name, block.covariates.tolist(), block.outcomes.tolist()) for block in problem.blocks]


def read(tmp_path, content, name="data.csv", **data):
    path = tmp_path / name
    content(path) if callable(content) else path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Problem(JOB | {"data": {"path": str(path), **data}})


def stata(path, version=118):
    coded = CLEAN.assign(firm=CLEAN.firm.astype("category"), presence=CLEAN.presence.astype("float32"))
    coded.to_stata(path, write_index=False, version=version, value_labels={"entered": {0: "out", 1: "in"}})


def old_workbook(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("fares")
    for row, cells in enumerate([list(CLEAN), *CLEAN.astype(object).to_numpy()]):
        for column, cell in enumerate(cells):
            if not pd.isna(cell):
                sheet.write(row, column, cell)
    book.save(path)


def spss(path):
    codes, names = pd.factorize(CLEAN.firm)
    pyreadstat.write_sav(CLEAN.assign(firm=codes), path, variable_value_labels={"firm": dict(enumerate(names))})


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(path, second_sheet=None):
    with pd.ExcelWriter(path) as book:
        CLEAN.to_excel(book, sheet_name="fares", index=False, startrow=3, startcol=1)
        book.sheets["fares"]["A1"] = "Fares, 1997"
        book.sheets["fares"]["M6"] = book.sheets["fares"]["M99"] = "check this"
        if second_sheet is not None:
            second_sheet.to_excel(book, sheet_name="notes")


HEADER, BODY = TEXT.split("\n", 1)
R_STYLE = CLEAN.assign(entered=CLEAN.entered.map({0: "FALSE", 1: "TRUE"})).set_axis(range(1, len(CLEAN) + 1))
FOR_R = CLEAN.astype({"firm": object}).astype({"firm": "category", "entered": bool})
FORMS = {
    **{
        encoding: TEXT.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"separator {separator!r}": CLEAN.to_csv(index=False, sep=separator) for separator in "\t;|"},
    "spaces": CLEAN.to_csv(index=False, sep=" ", na_rep="NA"),
    "decimal comma": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal comma": CLEAN.to_csv(index=False, decimal=","),
    "thousands": CLEAN.assign(size=CLEAN["size"].map("{:,}".format)).to_csv(index=False),
    "sep line": "sep=;\n" + CLEAN.to_csv(index=False, sep=";"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped(**{"d/fares.csv": TEXT, "__MACOSX/d/._fares.csv": b"\0\5", "README": "Of 1997", "a.pdf": b"\0\xff"}),
    "numpy's header": "# Fares of the second quarter, by market and by firm, in dollars of 1997\n# "
    + CLEAN.to_csv(index=False, sep=" ", na_rep="nan"),
    "numpy's header with commas": "# " + TEXT,
    "title": "Fares, second quarter\n\n" + TEXT,
    "padded title": "Fares 1997,,,,,,,\n,,,,,,,\n" + TEXT,
    "empty rows": TEXT.replace("\n3,", "\n\n,,,,,,,\n3,") + "\n\n",
    "trailing separator": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "R's write.csv": R_STYLE.to_csv(na_rep="NA", quoting=2),
    "R's write.table": R_STYLE.to_csv(na_rep="NA", sep="\t", index_label=False),
    "Stata's dot": CLEAN.to_csv(index=False, na_rep="."),
    "headers": HEADER.upper().replace(",", " , ") + "\n" + BODY,
    "padded cells": TEXT.replace(",", ", "),
    "zero prices": CLEAN.fillna(0).to_csv(index=False),
}
FILES = {
    "a.dta": stata,
    "old.dta": lambda path: stata(path, 114),
    "a.parquet": CLEAN.to_parquet,
    "indexed.parquet": CLEAN.set_index(["market", "firm"]).to_parquet,
    "a.feather": CLEAN.to_feather,
    "a.xlsx": workbook,
    "two.xlsx": lambda path: workbook(path, pd.DataFrame({"variable": ["price"], "unit": "dollars"})),
    "a.xls": old_workbook,
    "a.sav": spss,
    "a.xpt": lambda path: pyreadstat.write_xport(CLEAN, path),
    "a.rds": lambda path: rdata.write_rds(path, FOR_R),
    "a.rda": lambda path: rdata.write_rda(path, {"fares": FOR_R, "notes": FOR_R[["firm"]], "n": 3}, compression="xz"),
}


@pytest.mark.parametrize("form", [*FORMS, *FILES])
def test_each_form_reads_as_the_clean_table(tmp_path, form):
    problem, clean = (
        read(tmp_path, FORMS.get(form) or FILES[form], form if form in FILES else "data.csv"),
        Problem(JOB, CLEAN),
    )
    assert blocks(problem) == blocks(clean) and problem.blocks[1].name == "AA+NA"
    assert problem.description()["fingerprint"] == clean.description()["fingerprint"] and not problem.table.warnings


@pytest.mark.parametrize("form", FILES)
def test_a_file_that_was_cut_short_is_called_damaged(tmp_path, form):
    FILES[form](tmp_path / form)
    with pytest.raises(InputError, match="is damaged: it cannot be read as"):
        read(tmp_path, (tmp_path / form).read_bytes()[:300], form)


def test_a_sas_file():
    job = {"model": {"name": "interval"}, "data": {"path": Path(__file__).with_name("brackets.sas7bdat.gz")}}
    clean = pd.DataFrame({"y": [1.25, 2.5, -3.0], "lower": [0, 10, 20], "upper": [10, 20, 30]})
    assert blocks(Problem(job)) == blocks(Problem(job, clean))


@pytest.mark.parametrize(("form", "module"), [("a.xls", "xlrd"), ("a.rds", "rdata")])
def test_a_missing_library_is_named_with_the_format(tmp_path, monkeypatch, form, module):
    FILES[form](tmp_path / form)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"is (an old Excel|a file of R).*`pip install {module}`"):
        read(tmp_path, lambda _: None, form)


def test_a_file_without_a_header_takes_its_columns_from_the_job(tmp_path):
    with pytest.raises(InputError, match=r"seems to have no header.*data\.columns"):
        read(tmp_path, BODY)
    assert blocks(read(tmp_path, BODY, columns=list(CLEAN))) == blocks(Problem(JOB, CLEAN))
    with pytest.raises(InputError, match=r"row 1 has 8 cells, and data\.columns has 7"):
        read(tmp_path, BODY, columns=list(CLEAN)[:-1])


@pytest.mark.parametrize("words", [("TRUE", "FALSE"), ("T", "F")])
def test_rs_row_names_above_logical_columns(tmp_path, words):
    (tmp_path / "r.csv").write_text('"","A","B"\n"north",{0},{1}\n"south",{1},{1}\n'.format(*words))
    job = {"model": {"name": "entry", "players": ["A", "B"]}, "data": {"path": tmp_path / "r.csv"}}
    assert Problem(job).blocks[0].outcomes.tolist() == [[0, 0], [1, 0]]


def test_another_code_page_is_told_of_and_settled_by_a_key(tmp_path):
    content = TEXT.replace("Aérea", "Аэрофлот").encode("cp1251")
    assert "set data.encoding" in read(tmp_path, content).table.notes[0]
    told = read(tmp_path, content, encoding="cp1251").table
    assert "Аэрофлот" in told.labels("firm") and not told.notes


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
def test_western_names_are_read_as_they_were_written(tmp_path, encoding):
    towns = ["Bern", "Zürich", "Genève", "Neuchâtel"] * 5
    content = pd.DataFrame({"x": range(20), "town": towns}).to_csv(index=False).encode(encoding)
    assert table_of(tmp_path, content).labels("town").tolist() == towns


def test_mac_roman_is_named_as_a_cure(tmp_path):
    content = "x,town\n1,Zürich\n2,Genève\n".encode("mac_roman")
    assert '"mac_roman"' in table_of(tmp_path, content).notes[0]
    assert table_of(tmp_path, content, encoding="mac_roman").labels("town").tolist() == ["Zürich", "Genève"]


def test_a_stray_byte_splits_no_firm(tmp_path):
    with pytest.raises(InputError, match="'firm' has one name in two encodings, in row"):
        read(tmp_path, TEXT.encode().replace("é".encode(), b"\xe9", 1))


def test_shares_may_stand_for_quantities():
    job = JOB | {"model": {key: value for key, value in JOB["model"].items() if key != "quantity"} | {"share": "s"}}
    assert blocks(Problem(job, CLEAN.assign(s=CLEAN.passengers / CLEAN["size"]))) == blocks(Problem(JOB, CLEAN))


def test_ambiguity_is_named_and_settled_by_a_key(tmp_path):
    doubtful = (
        CLEAN.round(0)
        .astype({"presence": int})
        .assign(size="900.000")
        .to_csv(index=False, sep=";", float_format="%.0f")
    )
    with pytest.raises(InputError, match=r"thousands or three decimals, in row 2 .*data.decimal"):
        read(tmp_path, doubtful)
    assert read(tmp_path, doubtful, decimal=",").blocks[0].covariates[0, 0] == 900_000
    with pytest.raises(InputError, match=r"data\.sheet"):
        read(tmp_path, lambda path: workbook(path, second_sheet=CLEAN.head(2)), "two.xlsx")
    assert blocks(read(tmp_path, lambda path: None, "two.xlsx", sheet="fares")) == blocks(Problem(JOB, CLEAN))


ENTRANT, OUTSIDER = (int(CLEAN.index[CLEAN.entered == flag][0]) for flag in (1, 0))


def with_cell(row, column, value, table=CLEAN):
    changed = table.astype({column: object})
    changed.loc[row, column] = value
    return changed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pd.concat([CLEAN, CLEAN.head(1)]), f"more than once, in row 2 .*; row {len(CLEAN) + 2} "),
        (with_cell(ENTRANT, "price", None), f"entrant has no positive 'price', in row {ENTRANT + 2} "),
        (with_cell(OUTSIDER, "price", 99), f"did not enter has a 'price', in row {OUTSIDER + 2} "),
        (with_cell(ENTRANT, "passengers", 1e9), "shares add up to 1 or more, in row"),
        (with_cell(0, "size", 7e7), "'size' varies within a market, in row 2 .*; row 3 "),
        (with_cell(4, "presence", None), "'presence' is missing, in row 6 "),
        (with_cell(4, "presence", "high"), r"'presence' is not a number, in row 6 \(presence = 'high'\)"),
        (with_cell(4, "presence", "inf"), "'presence' is infinite or huge, in row 6 "),
        (with_cell(4, "entered", 2), "neither 0 nor 1, in row 6 "),
        (with_cell(4, "firm", ""), "'firm' is missing, in row 6 "),
        (with_cell(0, "firm", "aa"), "differ only in letter case"),
        (CLEAN.rename(columns={"presence": "presense"}), "no column 'presence'. Did you mean 'presense'"),
        (CLEAN.rename(columns={"hub": "presence"}), "2 columns called 'presence'"),
        (
            CLEAN.head(13).assign(market=1, firm=list("ABCDEFGHIJKLM")),
            r"13 values of 'firm', and the limit is 12. .* GB",
        ),
        (TEXT + "Source: a survey\n", f"row {len(CLEAN) + 2} has 1 cells"),
        (TEXT.replace("\n3,", '\n"3,', 1), "quotation marks"),
        (HEADER, "has no rows"),
        ("", "is empty"),
        (gzip.compress(TEXT.encode())[:50], "damaged"),
        (b"PAR1 and no more", "damaged"),
        (bytes(range(256)), "not readable text"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_cannot_be_right_is_refused_with_its_rows(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content)


def test_the_other_models_refuse_impossible_data():
    with pytest.raises(InputError, match=r"'lower' is above 'upper', in row 3 "):
        Problem(example_job("interval"), with_cell(3, "lower", 99, simulate("interval", 9)))
    with pytest.raises(InputError, match="chose more than one"):
        Problem(example_job("consideration"), simulate("consideration", 9).assign(chosen=1))


def test_sizes_past_the_limits_are_refused_with_their_memory(tmp_path, monkeypatch):
    rows = np.arange(MOST_BLOCK_SIZE + 1.0)
    with pytest.raises(InputError, match=r"100,001 observations, and transport's limit is 100,000.* GB.*'moments'"):
        raysearch.test(
            example_job("interval"), data=pd.DataFrame({"y": rows, "lower": rows, "upper": rows, "treated": 0})
        )
    with pytest.raises(InputError, match=r"2,000, which would need about .* GB a worker. Use 'sobol'"):
        Problem(example_job("entry", test={"reference": "exact"}), simulate("entry").assign(hub_A=rows[:2000]))
    monkeypatch.setattr(limits, "MOST_BYTES", 500)
    for content in (TEXT, gzip.compress(b"1,2\n" * 1000)):
        with pytest.raises(InputError, match=r"over the limit .* GB of memory"):
            read(tmp_path, content)


@pytest.mark.parametrize("version", [5, 8])
def test_the_members_of_a_sas_transport_file_are_like_sheets(tmp_path, version):
    members = {
        "PEOPLE": pd.DataFrame({"lower": [1.0, 2, 3], "upper": [2.0, 3, 4]}),
        "REGIONS": pd.DataFrame({"rent": [7.0]}),
    }
    for name, frame in members.items():
        pyreadstat.write_xport(frame, tmp_path / name, table_name=name, file_format_version=version)
    both = (tmp_path / "PEOPLE").read_bytes() + (tmp_path / "REGIONS").read_bytes()[240:]
    assert table_of(tmp_path, both, sheet="REGIONS").numbers("rent").tolist() == [7]
    problem = Problem({"data": {"path": tmp_path / "data"}, "model": {"name": "bracket"}})
    assert problem.table.numbers("lower").tolist() == [1, 2, 3]


def test_an_encoding_does_not_garble_a_file_of_spss_that_is_unicode(tmp_path):
    frame = pd.DataFrame({"town": ["Zürich"]})
    assert table_of(tmp_path, lambda path: pyreadstat.write_sav(frame, path), encoding="cp1252").labels("town") == [
        "Zürich"
    ]
