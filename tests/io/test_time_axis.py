"""Clock times in their many forms, and the one axis that the files of a problem share."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from cli.drafts import decided
from logs import MORNING, SECONDS, VALUES, csv, entry, said, stamps

import fem_inverse as fi
from fem_inverse.cli.main import main

NOON = datetime(2026, 3, 14, 11, 58)
NIGHT = datetime(2026, 3, 14, 23, 58)
SERIAL = (MORNING - datetime(1899, 12, 30)) / timedelta(days=1) + SECONDS / 86400
UNIX = MORNING.replace(tzinfo=UTC).timestamp() + SECONDS
COLUMNS = {
    "a.m.": [s.replace("AM", "a.m.").replace("PM", "p.m.") for s in stamps("%I:%M:%S %p", NOON)],
    "a narrow space": stamps("%I:%M:%S\u202f%p", NIGHT),
    "a zone of hours": stamps("%Y-%m-%d %H:%M:%S+01"),
    "a named zone": stamps("%Y-%m-%d %H:%M:%S CET", NIGHT),
    "a change of zone": stamps("%Y-%m-%dT%H:%M:%S+01:00", seconds=SECONDS[:5])
    + stamps("%Y-%m-%dT%H:%M:%S+02:00", seconds=SECONDS[5:] + 3600),
    "milliseconds after a colon": stamps("%m/%d/%Y %H:%M:%S:123"),
    "nineteen decimals": stamps("%H:%M:%S.1234567165374755859"),
    "compact": stamps("%Y%m%d%H%M%S", NIGHT),
    "compact with T": stamps("%Y%m%dT%H%M%SZ", NIGHT),
    "as in a file's name": stamps("%Y-%m-%d_%H-%M-%S", NIGHT),
    "a short year first": stamps("%y/%m/%d %H:%M:%S", NIGHT),
    "a short year last": stamps("%d-%b-%y %H:%M:%S", NIGHT),
    "a camera's": stamps("%Y:%m:%d %H:%M:%S", NIGHT),
    "the date last": stamps("%H:%M:%S %d/%m/%Y", NIGHT),
    "days before a colon": stamps("000:%H:%M:%S.000", datetime(2026, 1, 1)),
    "C's own": stamps("%a %b %d %H:%M:%S %Y", NIGHT),
    "a duration": stamps("0 days %H:%M:%S", datetime(2026, 1, 1)),
    "past midnight": stamps("%H:%M:%S", NIGHT),
    "past the hour": stamps("%M:%S.0", NOON),
    "past twelve with no PM": stamps("%I:%M:%S", datetime(2026, 3, 14, 12, 58)),
    "a spreadsheet's dates": [f"{day:.8f}" for day in SERIAL],
    "a spreadsheet's times": [f"{day:.8f}" for day in SERIAL % 1],
    "Unix seconds": UNIX,
    "Unix milliseconds": (1000 * UNIX).astype(int),
}


def times(problem, group=0):
    return problem.model.data.times[problem.model.data.group == group]


@pytest.mark.parametrize("form", COLUMNS)
def test_a_clock_gives_seconds_in_either_order_of_the_rows(problem_with, form):
    for way in (1, -1):
        problem = problem_with(entry(), a_csv=csv("Time,T1", COLUMNS[form][::way], VALUES[::way]))
        assert np.array_equal(times(problem), SECONDS[::way])


@pytest.mark.parametrize("form", ["compact", "a spreadsheet's dates", "Unix seconds", "past midnight"])
def test_init_proposes_the_length_of_the_log(tmp_path, form):
    (tmp_path / "a.csv").write_text(csv("Time,T1", COLUMNS[form], VALUES))
    assert main(["init", "interval", str(tmp_path / "a.csv"), "--out", str(tmp_path / "p.toml")]) == 0
    problem = decided(tmp_path / "p.toml", places=[1])
    assert np.array_equal(times(problem), SECONDS) and problem.final_time == pytest.approx(SECONDS[-1])


TWO_DAYS = 3600.0 * np.r_[0:9, 24:33]


@pytest.mark.parametrize(
    ("header", "forms", "key"),
    [
        ("Date,Time,T1", ["%Y-%m-%d", "%H:%M:%S"], "Time"),
        ("Date,Time,T1", ["%Y-%m-%d", "%H:%M:%S"], "Date"),
        ("Time,Date,T1", ["%H:%M", "%d.%m.%Y"], "Time"),
        ("Date,Time,Half,T1", ["%m/%d/%y", "%I:%M:%S", "%p"], "Time"),
        ("Date,Time,T1", ["%Y%m%d", "%H:%M:%S"], "Time"),
        ("Date Time T1", ["%Y-%m-%d %H:%M:%S"], "Time"),
    ],
)
def test_a_date_in_another_column_belongs_to_the_time(problem_with, header, forms, key):
    columns = [stamps(form, datetime(2026, 3, 14, 9), TWO_DAYS) for form in forms]
    text = csv(header, *columns, np.arange(18) + 0.5, separator="," if "," in header else " ")
    assert np.array_equal(times(problem_with(entry(keys=f't = "{key}"'), 115200, a_csv=text)), TWO_DAYS)


@pytest.mark.parametrize(
    ("dates", "clock"),
    [
        (stamps("%Y-%m-%d", NIGHT), stamps("%H:%M:%S", datetime(2026, 1, 1))),  # beside a stopwatch
        (["2026-03-14"] * 12, stamps("%H:%M:%S", NIGHT)),  # that of the start
        (["2026-03-14", "", "", "", "2026-03-15", *[""] * 7], stamps("%H:%M:%S", NIGHT)),  # once a day
    ],
)
def test_a_date_that_does_not_turn_with_the_clock_does_no_harm(problem_with, dates, clock):
    assert np.array_equal(times(problem_with(entry(), a_csv=csv("Date,Time,T1", dates, clock, VALUES))), SECONDS)


def test_milliseconds_in_a_column_of_their_own(problem_with):
    t = 0.25 * np.arange(12)
    text = csv("Time,ms,T1", stamps("%Y/%m/%d %H:%M:%S", seconds=t), (1000 * (t % 1)).astype(int), VALUES)
    assert np.array_equal(times(problem_with(entry(), 3, a_csv=text)), t)


def test_the_dates_key_says_where_the_day_stands(problem_with):
    text = csv("Time,T1", stamps("%d.%m.%Y %H:%M:%S", datetime(2026, 3, 4, 23, 58)), VALUES)
    assert np.array_equal(times(problem_with(entry() + 'dates = "day-first"', a_csv=text)), SECONDS)
    assert times(problem_with(entry() + 'dates = "month-first"', 3e6))[4] == 29 * 86400 + 120
    with pytest.raises(fi.InputError, match=r'line 6: .*dates = "day-first"'):
        problem_with(entry())


def test_a_workbook_s_dates_times_and_long_durations(problem_with, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "Elapsed", "T1"])
    for row, t in enumerate(TWO_DAYS.tolist(), 2):
        moment = MORNING + timedelta(seconds=t)
        book.active.append([moment.date(), moment.time(), t / 86400, row])
        book.active.cell(row, 3).number_format = "h:mm:ss"
    book.save(tmp_path / "a.xlsx")
    for name in ("Time", "Elapsed"):
        assert np.array_equal(times(problem_with(entry("a.xlsx", f't = "{name}"'), 115200)), TWO_DAYS)


def test_a_long_table_starts_its_clock_again_with_each_sensor(problem_with):
    t = 600.0 * np.arange(144)  # a whole day, so that the start of the next sensor looks like midnight
    text = csv("x,t,u", np.repeat([0, 1], 144), 2 * stamps("%H:%M:%S", datetime(2026, 1, 1), t), np.arange(288))
    assert np.array_equal(times(problem_with('[[data]]\nfile = "a.csv"', 86400, a_csv=text)), np.r_[t, t])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (stamps("%H:%M:%S", seconds=TWO_DAYS[3:15]), "line 8: .*add the dates"),
        (stamps("%Y-%m-%d %I:%M:%S", datetime(2026, 3, 14, 12, 58)), "line 6: .*AM and PM"),
        (stamps("%Y-%m-%d %H:%M:%S", datetime(2026, 10, 25, 2), (SECONDS + 3480) % 3600), "line 6: .*summer time"),
        (stamps("%H:%M:%S CET")[:6] + stamps("%H:%M:%S CEST")[6:], "line 8: .*another zone"),
        (stamps("%H%M%S", datetime(2026, 3, 14)), "without its colons"),
        (stamps("%H%M%S", NIGHT), "without its colons"),
        (stamps("%d Mär %Y %H:%M:%S"), "line 2: .*no known form of a time; write it like"),
        (1000 * SECONDS, "scale = 0.001"),
        (36900.5 + SECONDS, "`offset`"),
    ],
)
def test_a_clock_in_doubt_is_refused_with_the_remedy(problem_with, column, message):
    with pytest.raises(fi.InputError, match=message):
        problem_with(entry(), a_csv=csv("Time,T1", column, VALUES))


def test_doubts_that_leave_a_likely_reading_give_a_notice(problem_with):
    spring = stamps("%Y-%m-%d %H:%M:%S", datetime(2026, 3, 29, 1, 58), SECONDS + 3600 * (SECONDS >= 120))
    assert "line 6 is an hour off" in said(problem_with(entry(), 4000, a_csv=csv("Time,T1", spring, VALUES)))
    late = problem_with(entry(), 450, a_csv=csv("Time,T1", stamps("%H:%M:%S", datetime(2026, 1, 1, 0, 2)), VALUES))
    assert np.array_equal(times(late), SECONDS + 120) and "t starts at 120 s" in said(late, "assumed-input")
    days = csv("Time,T1", np.round(SECONDS / 86400, 5), VALUES)
    assert "scale = 86400" in said(problem_with(entry(), a_csv=days), "units")
    assert not problem_with(entry(keys='t = { column = "Time", scale = 1 }')).notices


@pytest.mark.parametrize(
    ("start", "first", "second"),
    [
        (MORNING, "%H:%M:%S", "%H:%M:%S"),
        (MORNING, "%Y-%m-%d %H:%M:%S", "%I:%M:%S %p"),
        (MORNING, "%H:%M:%S", "%Y%m%d%H%M%S"),
        (MORNING, "%Y-%m-%dT%H:%M:%S+02:00", "%d.%m.%Y %H:%M:%S"),
        (datetime(2026, 3, 4, 10), "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S"),
        (datetime(2026, 3, 14, 23, 59, 55), "%I:%M:%S %p", "%I:%M:%S %p"),
        (datetime(2026, 3, 14, 23, 59, 55), "%H:%M:%S", "%Y-%m-%d %H:%M:%S"),
        (MORNING, "%Y-%m-%d %H:%M:%S", "%y/%m/%d %H:%M:%S"),
        (NOON, "%H:%M:%S", "%M:%S.0"),
    ],
)
def test_loggers_share_the_earliest_stamp(problem_with, start, first, second):
    early, late = (csv("Time,T1", stamps(f, start, SECONDS + lag), VALUES) for f, lag in ((first, 0), (second, 10)))
    wall = '[boundary.left]\ndirichlet = { file = "a.csv", t = "Time", value = "T1" }\n'
    problem = problem_with(wall + entry("b.csv"), a_csv=early, b_csv=late)
    assert np.array_equal(times(problem), SECONDS[:-1] + 10) and "in a.csv" in said(problem, "assumed-input")


def test_zones_are_compared_in_utc(problem_with):
    a = stamps("%Y-%m-%dT%H:%M:%S+01:00")
    b = stamps("%Y-%m-%dT%H:%M:%SZ", seconds=SECONDS - 3590)
    problem = problem_with(
        entry() + entry("b.csv"), 340, a_csv=csv("Time,T1", a, VALUES), b_csv=csv("Time,T1", b, VALUES)
    )
    assert np.array_equal(times(problem, 1), SECONDS + 10)


def test_the_cases_in_which_a_file_keeps_its_own_origin(problem_with):
    def second(column, keys='t = "Time"'):
        files = {"a_csv": csv("Time,T1", stamps("%H:%M:%S"), VALUES), "b_csv": csv("Time,T1", column, VALUES)}
        problem = problem_with(entry() + entry("b.csv", keys), 400, **files)
        assert np.array_equal(times(problem), SECONDS)
        return times(problem, 1)[0], said(problem)

    assert second(stamps("%H:%M:%S", datetime(2026, 1, 1, 0, 0, 5)))[0] == 5
    assert second(stamps("%H:%M:%S", seconds=SECONDS - 20), 't = { column = "Time", offset = 0 }')[0] == 0
    first, notice = second(stamps("%H:%M:%S", seconds=SECONDS + 7200))
    assert first == 0 and "each counts from its own" in notice


def test_a_workbooks_durations_go_on_past_a_day(problem_with):
    book = openpyxl.Workbook()
    file = io.BytesIO()
    book.active.append(["Time", "T1"])
    for i in range(7):
        book.active.append([timedelta(hours=6 * i), i])
    book.save(file)
    problem = problem_with(entry("a.xlsx"), 129600, a_xlsx=file.getvalue())
    assert problem.model.data.times.tolist() == [21600 * i for i in range(7)] and not problem.notices


def test_a_window_of_a_wide_log_needs_no_editing(problem_with):
    text = csv("Time,T0,T1,T2", stamps("%H:%M:%S"), VALUES, VALUES + 1, VALUES + 2)
    problem = problem_with(
        '[boundary.left]\ndirichlet = { file = "a.csv", t = "Time", value = "T0" }\n'
        '[[data]]\nfile = "a.csv"\nsensors = { T2 = 1, T1 = 0.5 }\nvalue = { offset = 100 }',
        150,
        'start_time = 60\ninitial = { file = "a.csv", sensors = { T0 = 0, T1 = 0.5, T2 = 1 } }',
        a_csv=text,
    )
    data = problem.model.data
    window = slice(2, 6)
    assert data.points.ravel().tolist() == 4 * [1] + 4 * [0.5] and data.times.tolist() == 2 * SECONDS[window].tolist()
    assert np.allclose(data.values, np.r_[VALUES[window] + 102, VALUES[window] + 101])
    assert np.allclose(problem.model.materials[0].initial({"x": np.array([0, 0.75])}), VALUES[2] + [0, 1.5])
    assert "8 of 12 rows lie outside the run" in said(problem, "ignored-rows")


@pytest.mark.parametrize("gap", ["", "OVER", -9999])
def test_a_gap_in_one_sensor_leaves_the_others_whole(problem_with, gap):
    text = csv("t,T1,T2", SECONDS, [*VALUES[:5], gap, *VALUES[6:]], VALUES + 1)
    problem = problem_with('[[data]]\nfile = "a.csv"\nsensors = { T1 = 0.5, T2 = 1 }', 330, a_csv=text)
    assert np.allclose(problem.model.data.values, np.r_[np.delete(VALUES, 5), VALUES + 1])
    assert len(problem.notices) == 1 and "lines 7" in said(problem)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sensors = { T9 = 1 }", "unknown column 'T9'"),
        ("sensors = { T1 = [1, 2] }", r"as in \[x\]"),
        ("sensors = { T1 = 1 }\nx = 1", "leave out x"),
        ("sensors = { T1 = 7 }", "a.csv, T1: .*outside the mesh"),
        ("sensors = {}", "empty"),
    ],
)
def test_faulty_sensors_are_refused(problem_with, keys, message):
    with pytest.raises(fi.InputError, match=message):
        problem_with(f'[[data]]\nfile = "a.csv"\n{keys}', a_csv=csv("t,T1", SECONDS, VALUES))


@pytest.mark.parametrize(
    ("header", "column"),
    [("Sec", SECONDS), ("X_Value", SECONDS), ("Scan", range(12)), ("Uhr", stamps("%H:%M:%S")), ("Day", SECONDS // 60)],
)
def test_replicates_that_trend_name_the_time_that_was_missed(problem_with, header, column):
    with pytest.raises(fi.InputError, match=f't = "{header}"'):
        problem_with(entry(keys=""), a_csv=csv(f"{header},T1", column, VALUES))
    assert header in said(problem_with(entry(keys="t = 330")), "assumed-input")


def test_a_day_beside_the_hour_is_named(problem_with):
    text = csv("Day,Hour,T1", np.repeat([1, 2, 3], 8), np.tile(np.arange(9, 17), 3), np.arange(24) ** 1.5)
    with pytest.raises(fi.InputError, match=r"'Day'.*part of the time"):
        problem_with(entry(keys='t = "Hour"'), 72, a_csv=text)


@pytest.mark.parametrize("seed", range(20))
def test_true_replicates_are_legal(problem_with, seed):
    random = np.random.default_rng(seed)
    places = random.integers(1, 15)
    repeats = random.integers(2, 30)
    x = np.tile(np.linspace(0, 1, places), repeats)
    specimen = np.repeat(np.arange(repeats), places)
    u = x + random.normal(0, 0.3, len(x))
    text = csv("n,specimen,x,u,kelvin", range(len(x)), specimen, x, u, u + 273.15)
    problem = problem_with('[[data]]\nfile = "a.csv"', a_csv=text)
    assert len(problem.model.data) == len(x) and not problem.notices


@pytest.mark.parametrize("step", [100, 200, 300, 500, 10000])
def test_seconds_in_round_steps_are_no_clock(problem_with, step):
    for t in (step * np.arange(7), step * np.array([0, 1, 2, 3, 5, 6, 7])):
        problem = problem_with(entry(), t[-1], a_csv=csv("Time,T1", t, VALUES[:7]))
        assert np.array_equal(times(problem), t) and not problem.notices


@pytest.mark.parametrize(
    ("header", "forms"),
    [
        ("Date,Time,T1", ["%d/%m/%Y", "%H:%M:%S"]),
        ("TIMESTAMP,RECORD,T1\nTS,RN,Deg C\n,,Smp", ["%Y-%m-%d %H:%M:%S", None]),
        ('"#","Date Time, GMT-05:00","T1","Stopped"', [None, "%m/%d/%y %I:%M:%S %p"]),
    ],
)
def test_init_finds_the_clock_and_the_value_of_a_logger(tmp_path, header, forms):
    columns = [stamps(form, datetime(2026, 3, 4, 23, 58)) if form else range(1, 13) for form in forms]
    (tmp_path / "a.csv").write_text(csv(header, *columns, VALUES))
    assert main(["init", "interval", str(tmp_path / "a.csv"), "--out", str(tmp_path / "p.toml")]) == 0
    problem = decided(tmp_path / "p.toml", places=[1])
    assert np.array_equal(times(problem), SECONDS) and np.array_equal(problem.model.data.values, VALUES)


def test_channels_that_are_named_by_numbers(problem_with):
    keys = '[[data]]\nfile = "a.csv"\nt = { column = 1 }\nsensors = { 1 = 0.5, 2 = 1 }'
    for header in (",1,2", "Time,1,2"):
        problem = problem_with(keys, a_csv=csv(header, SECONDS, VALUES, VALUES + 1))
        assert np.allclose(problem.model.data.values, np.r_[VALUES, VALUES + 1]) and not problem.notices
    with pytest.raises(fi.InputError, match="sensor 1 would be column 'Time', which holds t"):
        problem_with(keys, a_csv=csv("Time,CH1,CH2", SECONDS, VALUES, VALUES + 1))
