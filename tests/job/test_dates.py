"""A date is refused as a number, and is the same name, in every format."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt

from raysearch import InputError
from tests.job import r_files as r
from tests.job.files import table_of

DAYS = ["2020-01-01", "1959-07-01", "2021-10-01"]
FRAME = pd.DataFrame({"day": pd.to_datetime(DAYS), "y": [1.0, 2.0, 3.0]})
DATES = FRAME.assign(day=FRAME.day.dt.date)
SINCE_1970 = (FRAME.day - pd.Timestamp(0)).dt.days.to_numpy()


def old_workbook(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    sheet.write(0, 0, "day"), sheet.write(0, 1, "y")
    for row, (day, y) in enumerate(DATES.to_numpy(), start=1):
        sheet.write(row, 0, day, xlwt.easyxf(num_format_str="D-MMM-YY")), sheet.write(row, 1, y)
    book.save(path)


def of_r(values, kind):
    return r.rds(r.data_frame(3, {"day": r.doubles(values, kind=r.texts([kind])), "y": r.doubles(FRAME.y)}))


FILES = {
    "csv": FRAME.to_csv(index=False),
    "parquet": FRAME.to_parquet,
    "dates.parquet": DATES.to_parquet,
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "xls": old_workbook,
    **{
        f"{unit}.dta": lambda path, unit=unit: FRAME.to_stata(path, convert_dates={"day": unit})
        for unit in ("tc", "td", "tm", "tq")
    },
    "sav": lambda path: pyreadstat.write_sav(DATES, path),
    "clock.sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(DATES, path),
    "clock.xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "rds": of_r(SINCE_1970, "Date"),
    "clock.rds": of_r(86400.0 * SINCE_1970, "POSIXct"),
}


@pytest.mark.parametrize("ending", FILES)
def test_a_date_is_no_number_and_is_one_name(tmp_path, ending):
    table = table_of(tmp_path, FILES[ending], f"data.{ending}")
    assert table.labels("day").tolist() == DAYS and table.numbers("y").tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r"'day' holds dates.*years since 2000"):
        table.numbers("day")


def test_a_year_is_a_number_and_a_week_is_its_first_day(tmp_path):
    frame = pd.DataFrame({"year": pd.to_datetime(["2020-01-01", None]), "week": pd.to_datetime(["2020-01-08", None])})
    table = table_of(tmp_path, lambda path: frame.to_stata(path, convert_dates={"year": "ty", "week": "tw"}))
    np.testing.assert_equal(table.numbers("year", allow_missing=True), [2020, np.nan])
    assert table.categories("week").tolist() == ["2020-01-08", ""]
