"""report.html: one page that needs no network and runs no script."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ..arrays import Array
from ..inverse.result import Result
from ..io.output.result_folder import curve_name

LARGEST = 3  # entries of the budget that the summary gives
BUDGET = (
    "An input that is off by this change moves a by so much, in the root mean square over u. A perfect fit cannot "
    "reveal that. Where no uncertainty was stated, the change is an example, and no larger than the residuals "
    "could hide. Scale the effect to your own."
)
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ddd }
img { max-width: 100% } table { border-collapse: collapse; margin: .8rem 0 }
td, th { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top; border-bottom: 1px solid #eee }
td, li { overflow-wrap: anywhere } td:first-child { overflow-wrap: normal; color: #555 }
#verdict { padding: .7rem 1rem; border-left: .4rem solid; font-size: 1.1rem }
.sound { border-color: #2a8a4a !important; background: #edf7f0 }
.doubtful { border-color: #d9730d !important; background: #fdf4e8 }
.failed { border-color: #b3261e !important; background: #fbeceb }
"""


def verdict_of(result: Result) -> tuple[str, str]:
    """A grade, and a sentence."""
    span, count = f"for u from {result.range[0]:.4g} to {result.range[1]:.4g}", len(result.warnings)
    if not result.converged:
        return "failed", "Not converged: this is an unfinished iterate, not an answer."
    lead = ""
    if result.constant and result.constant["sufficient"] and not _is_poor(result):
        lead = f"These data show no dependence on u: a = {_plus_minus(result.constant)} fits as well as any curve. "
    if count:
        return (
            "doubtful",
            f"{lead}a(u) was found {span}, with {count} warning{'s' * (count > 1)} to read before you use it.",
        )
    return "sound", f"{lead}a(u) was found {span}, with no warnings."


def facts_of(result: Result) -> dict[str, str]:
    a = result.coefficient.a
    bodies = dict.fromkeys(inputs["body"] for inputs in result.inputs if "body" in inputs)
    facts = {
        "method": f"{result.method}, {result.iterations} iterations" + (f" ({result.reason})" if result.reason else ""),
        **({"body": " | ".join(bodies)} if bodies else {}),
        "a(u)": f"between {a.min():.4g} and {a.max():.4g}",
        "misfit": f"{result.misfit:.3g}, with noise of {result.noise:.3g}{_noise_text(result)}",
    }
    if result.lower is not None and result.upper is not None:
        facts["95 % band"] = f"typically +-{100 * (np.median(np.sqrt(result.upper / result.lower)) - 1):.2g} %"
    if result.constant and _is_poor(result):
        facts["best constant"] = f"{_plus_minus(result.constant)}; the fit is too poor to say whether a depends on u"
    elif result.constant and not result.constant["sufficient"]:
        facts["best constant"] = f"{_plus_minus(result.constant)}, but the data show that a depends on u"
    if result.undetermined:
        facts["no information"] = "for u in " + ", ".join(
            f"{low:.4g} to {high:.4g}" for low, high in result.undetermined
        )
    if result.formula:
        facts["formula"] = (
            f"{result.formula['expression']}; the free curve's misfit is {result.formula['free_misfit']:.3g}"
        )
    facts |= {f"fitted {name}": f"{fit['value']:.6g} +- {fit['error']:.2g}" for name, fit in result.unknowns.items()}
    for name, curve in result.unknown_curves.items():
        band = np.median(curve.upper - curve.lower) / 2
        facts[f"fitted {name}({curve.of})"] = (
            f"between {curve.value.min():.4g} and {curve.value.max():.4g}, typically +-{band:.2g}"
        )
    if result.corrections:
        most = max(result.corrections, key=lambda entry: abs(entry["value"]) / entry["uncertainty"])
        facts["sensors"] = (
            f"{len(result.corrections)} errors fitted; the most unusual is {most['value']:+.2g} in the "
            f"{most['key']} of {most['sensor']}, whose uncertainty is {most['uncertainty']:g}"
        )
    for number, entry in enumerate(result.budget[:LARGEST], 1):
        held = "in the band" if entry["in_band"] else "not stated, so not in the band"
        facts[f"budget {number}"] = (
            f"{entry['change']:.2g} in the {entry['name']} moves a by {entry['effect']:.2g} % ({held})"
        )
    return facts


def _is_poor(result: Result) -> bool:
    return any(warning.code == "poor-fit" for warning in result.warnings)


def _plus_minus(constant: Mapping[str, float]) -> str:
    return f"{constant['value']:.4g} +- {constant['error']:.2g}"


def _noise_text(result: Result) -> str:
    kinds = {"growth": "grows with the reading", "correlation": "is correlated in time"}
    found = [text for key, text in kinds.items() if any(data[key] for data in result.data_sets)]
    return " that " + " and ".join(found) if found else ""


def _instruments(result: Result) -> list[str]:
    """The budget, the sensors' fitted errors, and the noise of each data set."""
    parts = []
    if result.budget:
        rows = [
            (
                e["name"],
                f"{e['change']:.2g}",
                f"{e['effect']:.2g} %",
                *("yes" if e[k] else "no" for k in ("stated", "in_band")),
            )
            for e in result.budget
        ]
        header = ("input", "change", "moves a by", "uncertainty stated", "in the band")
        parts += ["<h2>What each input does to a</h2>", f"<p>{BUDGET}</p>", _table(rows, header)]
    if result.corrections:
        rows = [
            (e["sensor"], e["key"], f"{e['value']:+.2g} +- {e['error']:.2g}", f"{e['uncertainty']:g}")
            for e in result.corrections
        ]
        parts += [
            "<h2>The errors of the sensors</h2>",
            _table(rows, ("sensor", "error", "fitted", "stated uncertainty")),
        ]
    if result.data_sets:
        rows = [(d["name"], f"{d['misfit']:.3g}", f"{d['noise']:.3g}", _kind_of_noise(d)) for d in result.data_sets]
        parts += ["<h2>The noise</h2>", _table(rows, ("data", "misfit", "noise", "kind"))]
    return parts


def _kind_of_noise(data: Mapping[str, Any]) -> str:
    parts = []
    if growth := data["growth"]:
        parts.append(
            "the variance at a reading y is {floor:.2g}^2 + {per_unit:.2g} |y| + ({relative:.2g} y)^2".format(**growth)
        )
    if wander := data["correlation"]:
        parts.append(f"{100 * wander['share']:.0f} % of the variance is correlated over a time of {wander['time']:.2g}")
    return "; ".join(parts) or "independent from row to row"


def report_page(result: Result, pictures: Mapping[str, bytes], notes: list[str]) -> str:
    grade, sentence = verdict_of(result)
    parts = ["<h1>Reconstruction of a(u)</h1>", f'<p id="verdict" class="{grade}">{escape(sentence)}</p>']
    if result.warnings:
        parts.append(
            '<ul id="warnings">'
            + "".join(f"<li><b>{escape(w.code)}</b>: {escape(w.message)}</li>" for w in result.warnings)
            + "</ul>"
        )
    parts += [_table(facts_of(result).items()), "<h2>The coefficient and the fit</h2>"]
    if "coefficient" in pictures:
        parts.append(_image(pictures["coefficient"], "a(u), the fit and the residuals"))
    bounds = {"lower (95 %)": result.lower, "upper (95 %)": result.upper}
    parts.append(_some_rows({"u": result.coefficient.u, "a": result.coefficient.a} | bounds))
    for name, curve in result.unknown_curves.items():
        parts.append(f"<h2>The unknown curve {escape(name)}({curve.of})</h2>")
        if picture := pictures.get(curve_name(name, "")):
            parts.append(_image(picture, f"{name} with its band"))
        parts.append(
            _some_rows(
                {curve.of: curve.at, name: curve.value} | dict(zip(bounds, (curve.lower, curve.upper), strict=True))
            )
        )
    parts += _instruments(result)
    fields = [
        _image(data, "u, a(u) and the residual on the mesh")
        for name, data in pictures.items()
        if name.startswith("fields")
    ]
    if fields or notes:
        parts += ["<h2>The fields at the final time</h2>", *fields, *(f"<p>{escape(note)}</p>" for note in notes)]
    parts += [
        "<h2>Inputs</h2>",
        *(_table(inputs.items()) for inputs in result.inputs),
        "<h2>Versions</h2>",
        _table(result.versions.items()),
    ]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        f"<title>fem-inverse report</title><style>{STYLE}</style>"
    )
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n' + "\n".join(parts) + "\n</body></html>\n"


def _some_rows(columns: Mapping[str, Array | None]) -> str:
    shown = {name: x[np.linspace(0, len(x) - 1, 11).astype(int)] for name, x in columns.items() if x is not None}
    return _table(([f"{value:.5g}" for value in row] for row in zip(*shown.values(), strict=True)), list(shown))


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>" if cells else ""

    return "<table>" + line(header, "th") + "".join(line(row, "td") for row in rows) + "</table>"


def _image(data: bytes, text: str) -> str:
    return f'<img alt="{escape(text)}" src="data:image/png;base64,{base64.b64encode(data).decode()}">'
