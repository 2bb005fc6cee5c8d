"""What report.html says of the slab, whose flux is fitted too."""

import base64
import hashlib
import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import coefficient_figure
from cli.slab import FLUX, NOISE, PLACES, SLAB_FILE, UNITS, conductivity, readings, write_slab

import fem_inverse as fi
from fem_inverse.errors import Notice
from fem_inverse.plot.listings import round_values
from fem_inverse.plot.pictures import add_pictures, submit_pictures

FILE = UNITS + SLAB_FILE.replace("5e4", '"q"') + "uncertainty = { offset = 0.2 }\n[unknowns]\nq = 4e4\n"
MARKUP = "<i>试样</i> & {{ 7 * 7 }}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("slab")


@pytest.fixture(scope="module")
def result(folder):
    return fi.reconstruct(fi.load_problem(write_slab(FILE, folder)))


@pytest.fixture(scope="module")
def page(result, folder):
    assert add_pictures(result, folder) == []
    return (folder / "report.html").read_text(encoding="utf-8")


def without_pictures(result, folder):
    add_pictures(result, folder, submit_pictures(None, result))
    return (folder / "report.html").read_text(encoding="utf-8")


def plain(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def table(page, *heads):
    """The rows of the one table whose header begins so."""
    tables = [
        [list(map(plain, re.findall("<t[hd].*?</t[hd]>", row))) for row in re.findall("<tr>(.*?)</tr>", markup)]
        for markup in re.findall("(?s)<table.*?</table>", page)
    ]
    (rows,) = (rows for header, *rows in tables if header[: len(heads)] == list(heads))
    return rows


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", text)]


def test_the_verdict_comes_with_the_next_step(result, page):
    verdict = plain(re.search('(?s)<div id="verdict" class="sound".*?</div>', page)[0])
    assert verdict.startswith("Sound. a(u) is between") and verdict.endswith(
        f"Next: {result.next_step}".replace("`", "")
    )
    assert numbers(verdict)[:4] == pytest.approx([conductivity(22), conductivity(220.5), 22, 220.5], rel=0.02)
    assert "W/(m·K) for u from" in verdict and "°C" in verdict


def test_a_is_listed_with_its_band_at_round_values_of_u(result, page):
    rows = table(page, "u in °C", "a in W/(m·K)", "95 % band", "half-width")
    u, a, lower, upper, width = np.array([numbers(" ".join(row)) for row in rows]).T
    assert u.tolist() == list(range(40, 221, 20))
    assert a[u < readings().max()] == pytest.approx(conductivity(u[u < readings().max()]), rel=0.01)
    for listed, bound in ((lower, result.outer_lower), (upper, result.outer_upper)):
        assert listed == pytest.approx(np.interp(u, result.coefficient.u, bound), abs=0.005)
    assert width == pytest.approx(50 * (upper - lower) / a, abs=0.07)


def test_the_best_constant_is_given_and_found_wanting(page):
    sentence = plain(re.search('(?s)<p id="constant">.*?</p>', page)[0])
    assert numbers(sentence)[0] == pytest.approx(conductivity(readings().mean()), rel=0.05)
    assert re.search(r" ± \S+ W/\(m·K\)", sentence) and sentence.endswith("The data show that a depends on u.")


def test_the_budget_is_listed_with_units(result, page):
    rows = table(page, "input", "change", "moves a by", "uncertainty stated", "in the band")
    assert [row[0] for row in rows] == [entry["name"] for entry in result.budget]
    assert [numbers(row[2])[0] for row in rows] == pytest.approx([entry["effect"] for entry in result.budget], rel=0.05)
    by_name = {name.removesuffix(" of TC1 (°C) in log.csv"): rest for name, *rest in rows}
    assert by_name["offset"][0] == "0.2 K" and by_name["offset"][2:] == ["yes", "yes"]
    assert [by_name[name][0].split()[1] for name in ("place x", "lag", "gain")] == ["m", "s", "%"]


def test_each_sensor_has_its_misfit_its_fitted_error_and_its_own_picture(page):
    names = [f"log.csv, TC{number}, at x = {x} m" for number, x in enumerate(PLACES, 1)]
    rows = table(page, "sensor", "misfit", "noise")
    assert [row[0] for row in rows] == names
    for cell in (cell for row in rows for cell in row[1:3]):
        assert cell.endswith(" K") and numbers(cell) == pytest.approx([NOISE], rel=0.25)
    errors = table(page, "sensor", "error", "fitted", "stated")
    assert [(row[1], row[3]) for row in errors] == [("offset", "±0.2 K")] * 3
    assert all(abs(value) < 3 * error for value, error in (numbers(row[2]) for row in errors))
    figures = re.findall('<figcaption>(.*?)</figcaption>.*?base64,(.*?)"', page)
    assert [plain(caption) for caption, _ in figures] == names and len({png for _, png in figures}) == 3
    assert all(base64.b64decode(png).startswith(b"\x89PNG") for _, png in figures)


def test_the_other_unknown_is_listed_with_its_unit(page):
    ((name, fitted),) = table(page, "unknown")
    value, error = numbers(fitted)
    assert name == "q" and fitted.endswith(" W/m²") and abs(value - FLUX) < 3 * error < 0.01 * FLUX


def test_the_checksums_are_those_of_the_files(page, folder):
    files = [folder / "slab.toml", folder / "log.csv"]
    listed = {Path(name): checksum for name, checksum in table(page, "file", "SHA-256 checksum")}
    assert listed == {file: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}


def test_the_axes_of_the_first_picture_have_units(result):
    labels = {label for axes in coefficient_figure(result).axes for label in (axes.get_xlabel(), axes.get_ylabel())}
    assert {"u in °C", "a(u) in W/(m·K)", "t in s"} <= labels


def test_no_value_is_listed_where_the_data_tell_none(result, tmp_path):
    rows = table(without_pictures(replace(result, undetermined=[[90, 130]]), tmp_path), "u in °C")
    assert [row[0] for row in rows if row[1] == "no information"] == ["100", "120"]


def test_a_users_text_stays_text_wherever_it_stands(result, tmp_path):
    named = replace(
        result,
        inputs=[{"problem": MARKUP}],
        checksums={MARKUP: "0"},
        data_sets=[data_set | {"name": MARKUP} for data_set in result.data_sets],
        budget=[result.budget[0] | {"name": MARKUP}],
        warnings=(Notice("poor-fit", f"see `{MARKUP}`", remedy=MARKUP),),
    )
    page = without_pictures(named, tmp_path)
    assert "<i>" not in page and f"<code>{html.escape(MARKUP)}</code>" in page and 'class="doubtful"' in page
    assert f"<title>a(u) from {html.escape(MARKUP)}</title>" in page
    for heads in (["file"], ["input"], ["sensor", "misfit"]):
        assert table(page, *heads)[0][0].startswith(MARKUP)


@pytest.mark.parametrize(
    ("u", "expected"),
    [
        (np.linspace(20.02, 99.9), np.arange(20, 101, 10)),
        (np.linspace(-0.013, 0.012), np.arange(-6, 7) / 500),
        (np.linspace(293.1, 293.9), np.arange(2931, 2940) / 10),
        (np.geomspace(8e-4, 1.1), [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]),
        (np.geomspace(2e-10, 2), 10.0 ** np.arange(-9, 1)),
    ],
)
def test_round_values(u, expected):
    assert round_values(u) == pytest.approx(expected, rel=1e-12)
