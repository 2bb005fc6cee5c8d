"""report.html: one page that needs no network and runs no script."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np

from ..inverse.result import Result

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
    span = f"for u from {result.range[0]:.4g} to {result.range[1]:.4g}"
    if not result.converged:
        return "failed", "Not converged: this is an unfinished iterate, not an answer."
    if result.warnings:
        count = len(result.warnings)
        return "doubtful", f"a(u) was found {span}, with {count} warning{'s' * (count > 1)} to read before you use it."
    return "sound", f"a(u) was found {span}, with no warnings."


def facts_of(result: Result) -> dict[str, str]:
    a = result.coefficient.a
    bodies = dict.fromkeys(inputs["body"] for inputs in result.inputs if "body" in inputs)
    facts = {
        "method": f"{result.method}, {result.iterations} iterations" + (f" ({result.reason})" if result.reason else ""),
        **({"body": " | ".join(bodies)} if bodies else {}),
        "a(u)": f"between {a.min():.4g} and {a.max():.4g}",
        "misfit": f"{result.misfit:.3g}, with noise of {result.noise:.3g}",
    }
    if result.lower is not None and result.upper is not None:
        facts["95 % band"] = f"typically +-{100 * (np.median(np.sqrt(result.upper / result.lower)) - 1):.2g} %"
    if result.undetermined:
        facts["no information"] = "for u in " + ", ".join(
            f"{low:.4g} to {high:.4g}" for low, high in result.undetermined
        )
    if result.formula:
        facts["formula"] = (
            f"{result.formula['expression']}; the free curve's misfit is {result.formula['free_misfit']:.3g}"
        )
    return facts | {
        f"fitted {name}": f"{fit['value']:.6g} +- {fit['error']:.2g}" for name, fit in result.unknowns.items()
    }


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
    rows = np.linspace(0, len(result.coefficient.u) - 1, 11).astype(int)
    columns = {
        "u": result.coefficient.u,
        "a": result.coefficient.a,
        "lower (95 %)": result.lower,
        "upper (95 %)": result.upper,
    }
    shown = {name: values[rows] for name, values in columns.items() if values is not None}
    parts.append(_table(([f"{value:.5g}" for value in row] for row in zip(*shown.values(), strict=True)), list(shown)))
    fields = [
        _image(data, "u, a(u) and the residual on the mesh") for name, data in pictures.items() if name != "coefficient"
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


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>" if cells else ""

    return "<table>" + line(header, "th") + "".join(line(row, "td") for row in rows) + "</table>"


def _image(data: bytes, text: str) -> str:
    return f'<img alt="{escape(text)}" src="data:image/png;base64,{base64.b64encode(data).decode()}">'
