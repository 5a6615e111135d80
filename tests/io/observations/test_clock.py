import numpy as np
import pytest

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def table(heading, cells):
    return f"{heading};a\n" + "".join(f"{cell};{k}\n" for k, cell in enumerate(cells.split("|"), 1))


@pytest.mark.parametrize(
    ("heading", "cells", "times"),
    [
        ("date", "14.03.2031|21.03.2031|02.04.2031", [0, 7, 19]),
        ("date", "14/03/31|21/03/31|02/04/31", [0, 7, 19]),
        ("date", "14-Mar-31|21-Mar-31|2-Apr-31", [0, 7, 19]),
        ("date", "March 14, 2031|Friday, March 21, 2031|April 2nd, 2031", [0, 7, 19]),
        ("date", "14MAR2031|21MAR2031|02APR2031", [0, 7, 19]),
        ("date", "14 Mar|21 Mar|2 Apr", [0, 7, 19]),
        ("date", "2032-02-28|2032-03-01", [0, 2]),
        ("date", "3/14/2031 1:30 PM|3/15/2031 1:30 AM|3/15/2031 12:00 PM", [0, 0.5, 22.5 / 24]),
        ("date", "2031-03-30T00:00:00+01:00|2031-03-30T13:00:00+02:00", [0, 0.5]),
        ("day", "31122031|01012032|14012032", [0, 1, 14]),
        ("time", "20311231|20320101", [0, 1]),
        ("time", "203112311800|203201010600", [0, 0.5]),
        ("month", "203012|203101", [0, 31]),
        ("month", "Dec 2030|Jan 2031|Mar 2031", [0, 31, 90]),
        ("date", "47900|47903", [47900, 47903]),
        ("time", "0:00|0:45|100:00", [0, 0.75, 100]),
        ("time", "23:30:00|1.00:30:00|2 days, 0:00:00", [23.5, 24.5, 48]),
        ("time", "0 h|90 min|1h 45min", [0, 1.5, 1.75]),
        ("timepoint", "T0|T2|T10", [0, 2, 10]),
        ("day", "Day 0|Day 7", [0, 7]),
        ("year;month;day", "2030;12;31|2031;Jan;2|2032;3;1", [0, 2, 426]),
        ("Month;Year", "12;2030|1;2031", [2030 + 11 / 12, 2031]),
    ],
)
def test_times_as_people_write_them(save, heading, cells, times):
    np.testing.assert_allclose(hoi.read_observations(save(table(heading, cells))).times, times)


@pytest.mark.parametrize(
    ("heading", "cells", "choices", "times"),
    [
        ("date", "1/2/2031|1/3/2031", ["dates='dmy'"], [0, 28]),
        ("date", "1/2/2031|1/3/2031", ["dates='mdy'"], [0, 1]),
        ("date", "31/03/14|31/03/21", ["dates='ymd'"], [0, 7]),
        ("date", "310314|310321", ["dates='ymd'"], [0, 7]),
        ("Date;Time", "2031-03-01;18:00|2031-03-02;06:00", ["time=["], [0.75, 1.25]),
        ("day;hour", "0;0|0;12|1;6", ["time=["], [0, 0.5, 1.25]),
        ("day;hour", "0;0|1;24|2;48", ["time='hour'"], [0, 24, 48]),
        ("day;hour", "0;0|0;12|1;6", ["time='day'", "time=["], [0, 0.5, 1.25]),
        ("Date;Time", "2031-03-01;6:00|2031-03-02;12:00", ["time='Time'", "time=["], [0.25, 1.5]),
        ("month;day", "5;31|6;1", ["time=["], [0, 1]),
        ("day", "0|1|Mean", ["exclude"], [0, 1]),
    ],
)
def test_times_in_doubt(save, follow, heading, cells, choices, times):
    data = follow(hoi.read_observations, save(table(heading, cells)), choices)
    np.testing.assert_allclose(data.times, times)


@pytest.mark.parametrize(
    ("cells", "message", "mended", "times"),
    [
        ("30 Dec|2 Jan", "line 2.*no year", "2030-12-30|2031-01-02", [0, 3]),
        ("2031-02-28|2031-02-30", "line 3.*not a date", "2031-02-28|2031-03-02", [0, 2]),
        ("0:30|2", "line 3.*not a clock time", "0:30|2:00", [0.5, 2]),
        ("23:00|0:30", "passed midnight", "23:00|24:30", [23, 24.5]),
    ],
)
def test_times_that_must_be_written_again(save, cells, message, mended, times):
    with pytest.raises((ValueError, UserWarning), match=message):
        hoi.read_observations(save(table("time", cells)))
    assert hoi.read_observations(save(table("time", mended))).times.tolist() == times


def test_a_row_with_a_clock_time_and_a_fault_is_no_header(save):
    with pytest.raises(ValueError, match=r"line 3, column 2 \(a\): 'OVRFLW'"):
        hoi.read_observations(save("Time,a\n0:00:00,0.1\n0:30:00,OVRFLW\n1:00:00,0.3\n"))


def test_a_second_header_is_not_advised_away(save):
    with pytest.raises(ValueError, match="heads another block") as raised:
        hoi.read_observations(save("day,a\n0,1\n1,2\n\ntime,b\n0,5\n1,7\n"))
    assert "exclude" not in str(raised.value)
