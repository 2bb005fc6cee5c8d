"""The manual is run. Each page goes from top to bottom in a scratch folder, with a copy of tests/manual/PAGE if any.

sh      `fem-inverse` commands, which must succeed, and `cd`. The README's set-up is left to .ci/run.
python  runs in one namespace for the page.
toml    with a first line such as `# slab/mine.toml`, a file for later blocks. Otherwise it must load and solve.
text    is not run. Directly after an sh block it is the output, whose numbers may differ; `...` stands for anything.
"""

import re
import shlex
import shutil
import tomllib
from itertools import groupby
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

import numpy as np
import pytest
from cases import ROOT
from fragments import problem_from

import fem_inverse as fi

ALL_PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED_ELSEWHERE = ("CONTRIBUTING.md", "recipes.md")
PAGES = [page for page in ALL_PAGES if page.name not in TESTED_ELSEWHERE]
WITH_PLOTS = ("README.md", "tutorial.md")
PYTHON_PAGE = (ROOT / "docs" / "python.md").read_text()

FENCE = re.compile(r"^ *(```+|~~~+)([^\n]*)\n(.*?)^ *\1 *$", re.DOTALL | re.MULTILINE)
SET_UP = re.compile(r"(python3 -m venv|\. \.venv/bin/activate|pip install|sh \.ci/test)( |$)")
FILE_NAME = re.compile(r"# *(\S+\.toml) *\n")
NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")


class Block(NamedTuple):
    language: str
    text: str
    line: int
    is_output: bool


def blocks(source):
    commands_end = None
    for match in FENCE.finditer(source):
        language = match[2].strip()
        is_output = language == "text" and commands_end and not source[commands_end : match.start()].strip()
        yield Block(language, dedent(match[3]), source.count("\n", 0, match.start()) + 1, bool(is_output))
        commands_end = match.end() if language == "sh" else None


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        for is_joint, words in groupby(shlex.split(line, comments=True), "&&".__eq__):
            if not is_joint:
                yield list(words)


def lines_not_printed(sample, printed):
    def masked(text):
        return " ".join(NUMBER.sub("#", text).split())

    patterns = {line: ".*".join(re.escape(masked(part)) for part in line.split("...")) for line in sample.splitlines()}
    return [line for line, pattern in patterns.items() if not re.search(pattern, masked(printed))]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ +(.*?) *$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def with_files_of(page, folder):
    if (files := ROOT / "tests" / "manual" / page.stem).is_dir():
        shutil.copytree(files, folder, dirs_exist_ok=True)
    return folder


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def shell(command, capsys, monkeypatch, no_workers):
    """Runs an sh block of a page, and returns what it printed."""

    def run(page, text):
        printed = ""
        for words in commands(text):
            line = shlex.join(words)
            if page.name == "README.md" and SET_UP.match(line):
                continue
            if words[0] == "cd" and len(words) == 2:
                monkeypatch.chdir(words[1])
                continue
            assert words[0] == "fem-inverse" and "--scheduler" not in words, f"cannot be run here: {line}"
            try:
                code, out, err = command(*([] if page.name in WITH_PLOTS else ["--no-plots"]), *words[1:])
            except SystemExit as stop:  # after --help, or for arguments that do not parse
                code, out, err = stop.code, *capsys.readouterr()
            assert code == 0, f"{line}\n{err}"
            printed += out + err
        return printed

    return run


@each([page for page in PAGES if FENCE.search(page.read_text(encoding="utf-8"))])
def test_every_block_runs(page, shell, tmp_path, tmp_path_factory):
    with_files_of(page, tmp_path)
    names, printed, found = {}, "", list(blocks(page.read_text(encoding="utf-8")))
    for number, block in enumerate(found):
        try:
            assert block.language in ("sh", "python", "toml", "text")
            if block.language == "sh":
                printed = shell(page, block.text)
            elif block.is_output:
                assert lines_not_printed(block.text, printed) == [], printed
            elif block.language == "python":
                exec(block.text, names)
            elif block.language == "toml" and (named := FILE_NAME.match(block.text)):
                path = Path(named[1])
                later = " ".join(other.text for other in found[number:] if other.language in ("sh", "python"))
                assert tomllib.loads(block.text) and path.parts[0] in later, "no later block uses this file"
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(block.text, encoding="utf-8")
            elif block.language == "toml":
                problem = problem_from(block.text, with_files_of(page, tmp_path_factory.mktemp("block")))
                predicted = fi.simulate(problem, 1).predicted
                assert len(predicted) and np.isfinite(predicted).all()
        except Exception as error:
            error.add_note(f"in the block at {page.name}:{block.line}")
            raise


@each(PAGES)
def test_no_code_stands_outside_a_fence(page):
    assert re.findall(r"\n *\n((?: {4}|\t).*)|(```.*)", prose(page)) == []


@each(ALL_PAGES)
def test_every_link_leads_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_every_script_that_is_named_exists():
    scripts = {name for page in PAGES for name in re.findall(r"\b(?:benchmarks|examples)/\w+\.py", prose(page))}
    assert len(scripts) > 10 and [name for name in scripts if not (ROOT / name).is_file()] == []


def test_sample_output_may_differ_in_numbers_but_not_in_words():
    page = "```sh\nfem-inverse a \\\n 'b c' && cd d  # e\n```\n\n```text\nmisfit  0.1\nrange ... K\nnoise 2\n```\n"
    script, sample = blocks(page)
    assert list(commands(script.text)) == [["fem-inverse", "a", "b c"], ["cd", "d"]] and sample.is_output
    assert lines_not_printed(sample.text, "misfit 2.5e-03\nrange 1 to 2 K\nerror 2\n") == ["noise 2"]


def test_every_public_name_exists_and_is_documented():
    assert [name for name in fi.__all__ if not getattr(fi, name) or f"`{name}" not in PYTHON_PAGE] == []


def test_every_warning_code_is_documented():
    source = "".join(path.read_text() for path in (ROOT / "fem_inverse").rglob("*.py"))
    guide = (ROOT / "docs" / "guide.md").read_text()
    codes = set(re.findall(r'(?:Notice|ValidationNotice)\(\s*"([\w-]+)"', source))
    assert len(codes) > 10 and [code for code in codes if f"`{code}`" not in guide] == []
