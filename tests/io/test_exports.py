"""Logs as instruments export them, saved in any supported way, and cut off anywhere."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from logs import SECONDS, VALUES, csv, entry, said, stamps

import fem_inverse as fi

SETTINGS = "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2026/03/14\nTime\t10:15:00.5\n***End_of_Header***\t\n\t\n"
SEGMENT = (
    "Channels\t2\t\t\nSamples\t6\t6\t\nDate\t2026/03/14\t2026/03/14\t\nTime\t10:15:00.5\t10:15:00.5\t\n"
    "X0\t{0:E}\t{0:E}\t\nDelta_X\t30.000000\t30.000000\t\n***End_of_Header***\t\t\t\nX_Value\tT0\tT1\tComment"
)
CHANNELS = "Name:,Data\nChannel,Name,Function,Gain\n101,,Temp (Type K),1\n102,,Temp (Type K),1\nScan Control:,Start\n"


def segments(times, starts=(0, 180)):
    parts = zip(starts, (slice(6), slice(6, 12)), strict=True)
    return SETTINGS + "\t\n".join(
        csv(SEGMENT.format(start), times[part], VALUES[part] - 1, VALUES[part], separator="\t") for start, part in parts
    )


def spaced(header):
    return "% Model:     rod.mph\n% Nodes:     12\n" + csv(header, SECONDS, VALUES - 1, VALUES, separator=" " * 12)


LVM = 't = "X_Value"\nvalue = "T1"'
PLAIN = 't = "Time"\nvalue = "T1"'
NUMBERED = "t = { column = 1 }\nvalue = { column = 3 }"
EXPORTS = {
    "segments": (segments(SECONDS), LVM),
    "segments with no times": (segments([""] * 12), LVM),
    "segments with no times, by number": (segments([""] * 12), NUMBERED),
    "segments with decimal commas": (segments([""] * 12).replace(".", ","), LVM),
    "a list of channels": (
        CHANNELS + csv("Scan,Time,102 (C),Alarm", range(12), stamps("%d/%m/%Y %H:%M:%S:000"), VALUES, [0] * 12),
        't = "Time"\nvalue = "102 (C)"',
    ),
    "a list of channels in numbers": ("Channel,Gain\n1,1.5\n2,1.5\n\n" + csv("Time,T1", SECONDS, VALUES), PLAIN),
    "names with a parameter": (spaced("% t     T (K) @ r=1 T (K) @ r=2, p=3"), 'value = "T (K) @ r=2, p=3"'),
    "names with a parameter, by number": (spaced("% t     T (K) @ r=1 T (K) @ r=2"), NUMBERED),
    "names with spaces": (spaced("% Time (s)    Point 1    Point 2"), 'value = "Point 2"'),
    "names above their numbers": (
        "% Time (s)       T (K), Point: 1 T (K), Point: 2\n"
        + "".join(f"{t:<17}{u - 1:<16.3f}{u}\n" for t, u in zip(SECONDS, VALUES, strict=True)),
        'value = "T (K), Point: 2"',
    ),
    "names in brackets": (csv('"report"\n("Step" "T1" "Time")', range(12), VALUES, SECONDS, separator=" "), PLAIN),
    "names in two rows": (csv("Ch.,T0,T1\nUnit,C,C\nTime,,", SECONDS, VALUES - 1, VALUES), PLAIN),
    "a space after the sign": (csv("Time,T1", SECONDS, [f"+ {value}" for value in VALUES]), PLAIN),
    "four rows of heading": (
        '"TOA5","site","CR1000"\n"TIMESTAMP","RECORD","T1"\n"TS","RN","Deg C"\n"","","Smp"\n'
        + csv("", stamps('"%Y-%m-%d %H:%M:%S"'), range(12), VALUES),
        't = "TIMESTAMP"\nvalue = "T1"',
    ),
    "counted frames": (
        "File: ,clip,\nParameters:,Emissivity:,0.95\nLi1,,,\n"
        + csv("", [f"Frame {n}" for n in range(1, 13)], VALUES - 1, VALUES, VALUES, VALUES),
        "t = { column = 1, scale = 30, offset = -30 }\nvalue = { column = 3 }",
    ),
    "a unit in each cell": (csv("Time,T1", SECONDS, [f"{value} °C" for value in VALUES]), PLAIN),
    "a note of two lines": (csv("Time,T1,Note", SECONDS, VALUES, ['"lid\nopen, 2 s"', *"abcdefghijk"]), PLAIN),
    "a name of two lines": (csv('"Time\n(s)",T1', SECONDS, VALUES), PLAIN),
    "stray quotes": (csv("Time,T1,Note", SECONDS, VALUES, ['"3 in', "", 'by 4"', *[""] * 9]), PLAIN),
    "a header on each page": (csv("Time,T1", SECONDS[:6], VALUES[:6]) + csv("Time,T1", SECONDS[6:], VALUES[6:]), PLAIN),
    "a total": (csv("Time,T1", [*stamps("%H:%M:%S"), "Total"], [*VALUES, 330]), PLAIN),
    "a summary by label": (
        csv(" ,Label,Time,T1", range(14), [""] * 12 + ["Mean", "SD"], [*SECONDS, 165, 108], [*VALUES, 27, 5]),
        PLAIN,
    ),
}


def read(problem):
    return problem.model.data.times.tolist(), problem.model.data.values.tolist()


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_loads_as_it_is(problem_with, form):
    text, keys = EXPORTS[form]
    problem = problem_with(f'[[data]]\nfile = "a.txt"\nx = 1\n{keys}', a_txt=text.replace("\n", "\r\n"))
    assert read(problem) == (SECONDS.tolist(), VALUES.tolist())


def test_a_text_file_may_be_called_xls_but_an_old_workbook_is_refused(problem_with):
    text = csv(" \tTime\tT1", range(1, 13), SECONDS, VALUES, separator="\t")
    assert read(problem_with(entry("a.xls"), a_xls=text)) == (SECONDS.tolist(), VALUES.tolist())
    with pytest.raises(fi.InputError, match=r"save it as \.xlsx"):
        problem_with(entry("a.xls"), a_xls=b"\xd0\xcf\x11\xe0" + bytes(60))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (segments([""] * 12, starts=(0, 0)), LVM, "starts again in line 30"),
        (csv("Time,T1,T2", SECONDS, VALUES, VALUES) + "Time,T2,T1\n340,1,2\n", PLAIN, "line 14 .* other columns"),
    ],
)
def test_parts_that_do_not_continue_one_another_are_refused(problem_with, text, keys, message):
    with pytest.raises(fi.InputError, match=message):
        problem_with(f'[[data]]\nfile = "a.txt"\nx = 1\n{keys}', a_txt=text)


CLOCKS = [
    ["%H:%M:%S"],
    ["%I:%M:%S %p"],
    ["%Y-%m-%dT%H:%M:%S.000-05:00"],
    ["%d %b %Y %H:%M:%S"],
    ["%Y%m%d%H%M%S"],
    ["%d.%m.%Y", "%H:%M:%S"],
    ["%Y/%m/%d", "%I:%M:%S %p"],
]


def save_somehow(random, folder):
    """Save a random log in a random form, and return its file's name, its times and its values."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    t = pick(1, 7, 60, 900) * np.cumsum(np.r_[0, random.integers(1, 3, random.integers(8, 40))]).astype(float)
    u = np.round(pick(0, 20, -40, 1200) + np.cumsum(random.normal(0, 2, len(t))), 2)
    start = datetime(2026, 12, 31, pick(1, 11, 12, 23), 59, 50)
    kind = pick("csv", "csv", "csv", "txt", "xlsx", "npz")
    forms = pick(None, *CLOCKS)
    if kind == "npz":
        np.savez(folder / "a.npz", Time=t, T1=u)
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        moments = [start + timedelta(seconds=s) if forms else s for s in t.tolist()]
        for row in [["Run 7"], ["Time", "T1"], *zip(moments, u, strict=True)]:
            book.active.append(row)
        book.save(folder / "a.xlsx")
    else:
        separator = pick(",", ";", "\t", "|", ", ")
        mark = "." if "," in separator else pick(".", ",")
        times = [stamps(form, start, t) for form in forms] if forms else [[f"{s:.1f}".replace(".", mark) for s in t]]
        columns = [*times, [f"{value:.2f}".replace(".", mark) for value in u]]
        names = ["Date", "Time", pick("T1", "T1 (°C)", '"T1"')][-len(columns) :]
        if pick(0, 1):
            names = ["No.", *names]
            columns = [range(1, len(t) + 1), *columns]
        title = pick("", "Specimen B\n\n", f"# made 2026-12-31\nChannels{separator}1\n")
        text = title + csv(separator.join(names), *columns, separator=separator)
        encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
        (folder / f"a.{kind}").write_bytes(text.replace("\n", pick("\n", "\r\n", "\r")).encode(encoding))
    return f"a.{kind}", t.tolist(), u.tolist()


def test_a_log_saved_in_any_supported_way_gives_the_same_times_and_values(problem_with, tmp_path):
    for seed in range(300):
        name, t, u = save_somehow(np.random.default_rng(seed), tmp_path)
        assert read(problem_with(entry(name), t[-1])) == (t, u), seed


@pytest.mark.parametrize("seed", range(24))
def test_a_log_cut_at_any_byte_is_refused_or_noticed_or_whole_so_far(problem_with, tmp_path, seed):
    random = np.random.default_rng(seed)
    name, t, u = save_somehow(random, tmp_path)
    whole = (tmp_path / name).read_bytes()
    for end in {*random.integers(0, len(whole), 30).tolist(), *range(len(whole) - 30, len(whole))}:
        (tmp_path / name).write_bytes(whole[:end])
        try:
            problem = problem_with(entry(name), t[-1])
        except fi.InputError:
            continue
        times, values = read(problem)
        rows = len(times) - ("may be cut off" in said(problem))
        assert (times[:rows], values[:rows]) == (t[:rows], u[:rows]), end
        text = whole[:end].decode("utf-16" if whole.startswith(b"\xff") else "latin-1")
        if text[-1] not in "\r\n" and not text.replace(",", ".").endswith(f"{u[len(times) - 1]:.2f}"):
            assert "line" in said(problem), end


def test_a_space_after_the_sign_does_not_settle_the_decimal_mark(problem_with):
    with pytest.raises(fi.InputError, match="a decimal mark or a thousands mark"):
        problem_with(entry(), a_csv="Time;T1\n0;+ 1,250\n330;+ 2,500\n")
