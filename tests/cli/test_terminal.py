"""The commands on a terminal: the questions of `init`, and the line of progress."""

import logging
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from cli.slab import PLACES, SLAB_FILE, readings, write_slab

import fem_inverse as fi
from fem_inverse.cli.main import main
from fem_inverse.cli.progress import log, progress
from fem_inverse.io.problem_file import undecided_in

INIT = ["init", "interval", "log.csv"]
HIDE_CURSOR, SHOW_CURSOR = b"\x1b[?25l", b"\x1b[?25h"
LEFT_ARROW, END_OF_INPUT = "\x1b[D", "\x04"
SLOW_FILE = SLAB_FILE.replace("cells = 20", "cells = 5000")  # so that its iterations outlast a renewal of the line
CLOCK = r"\b0:\d\d:\d\d"


def is_tidy(session):
    """Whether the line of progress is gone, and the cursor is back."""
    is_gone = not re.search(CLOCK, "\n".join(session.screen))
    return is_gone and session.raw.rfind(SHOW_CURSOR) > session.raw.rfind(HIDE_CURSOR) > -1


def test_init_asks_until_it_understands_and_leaves_nothing_open(terminal):
    write_slab()
    session = terminal(*INIT)
    for question, keys in [
        ("The body, in m", "0,05"),
        ("decimal mark", "0 to 0.05"),
        (r"\[flat\]", ""),
        ("u at the start, in °C", "22"),
        (r"The capacity, in J/\(m\^3\*K\)", "-1"),
        ("greater than 0", "3.9e6"),
        ("The unit of a", ""),
        ("boundary left.*in W/m²", "flux 5e4"),
        ("boundary right", "insulated"),
        ("TC1.*in m", "0.005"),
        ("TC2", f"0.2{LEFT_ARROW}0"),
        ("TC3", "0.04"),
    ]:
        session.answer(question, keys + "\n")
    assert session.finish() == 0 and session.text.endswith("Now run:\n  fem-inverse check problem.toml\n")
    problem = fi.load_problem("problem.toml")
    model = problem.model
    assert model.domain.measure() == pytest.approx(0.05) and model.materials[0].capacity({}) == 3.9e6
    assert [(own.name, own.flux({})) for own in model.conditions] == [("left", 5e4)] and problem.units.a == "W/(m*K)"
    assert np.unique(model.data.points).tolist() == PLACES and np.array_equal(model.data.values, readings().ravel())


def test_an_empty_answer_and_the_end_of_the_input_leave_question_marks(terminal):
    write_slab()
    session = terminal(*INIT)
    for question, keys in [("The body", "\n"), ("shape", "?\n"), ("the start", "22\n"), ("capacity", END_OF_INPUT)]:
        session.answer(question, keys)
    assert session.finish() == 0 and 'Replace each "?"' in session.text and "boundary" not in session.text
    keys = undecided_in(Path("problem.toml").read_text(encoding="utf-8"))
    assert keys[:4] == ["units.a", "mesh.interval", "mesh.symmetry", "equation.capacity"] and len(keys) == 9


def test_ctrl_c_at_a_question_writes_nothing(terminal, monkeypatch):
    write_slab()
    monkeypatch.setenv("PYTHONIOENCODING", "utf-8:strict")
    session = terminal(*INIT)
    session.answer("The body", b"\xb0\n")
    session.answer("decode", "0 0.05\n")
    session.answer("shape", "")
    session.interrupt()
    assert session.finish() == 130 and session.screen[-1] == "interrupted"
    assert sorted(os.listdir()) == ["log.csv", "slab.toml"]


def test_a_narrow_line_shows_the_time_and_the_iteration_and_ctrl_c_keeps_the_iterate(terminal):
    session = terminal("reconstruct", write_slab(SLOW_FILE), "--out", "out", "--no-plots", columns=45)
    session.wait_for(f"{CLOCK} reading the files")
    session.wait_for(rf"{CLOCK} least-squares, iteration \d")
    session.type("\x03")
    assert session.finish() == 130 and is_tidy(session) and "Verdict: unusable" in session.text
    assert not fi.load_result("out").converged


def test_ctrl_c_as_the_line_appears_gives_the_cursor_back(terminal):
    session = terminal("reconstruct", write_slab(), "--out", "out", "--no-plots")
    session.wait_for("reading the files")
    session.type("\x03")
    assert session.finish() == 130 and is_tidy(session) and session.screen == ["interrupted"]


def test_a_study_counts_from_its_start_and_stops_at_ctrl_c(terminal):
    session = terminal("study", write_slab(), "--coefficient", 15, "--workers", 1, "--out", "out", "--no-plots")
    session.wait_for(f"{CLOCK} 0 of 1 simulations done")
    session.wait_for(f"{CLOCK} 0 of 20 reconstructions done")
    session.type("\x03")
    assert session.finish() == 130 and is_tidy(session) and session.screen[0] == "interrupted"


def test_the_line_is_gone_when_the_work_is_done(terminal):
    session = terminal("simulate", write_slab(), "--coefficient", 15, "--out", "out", "--no-plots")
    assert session.finish() == 0 and re.search(f"{CLOCK} writing the results", session.text) and is_tidy(session)
    assert any(line.startswith("Solved for") for line in session.screen)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_off_a_terminal_or_with_quiet_only_warnings_are_shown(capsys, monkeypatch, is_terminal):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with progress("reading the files", is_quiet=is_terminal):
        log.info("iteration 1")
        log.warning("waiting for workers")
    assert capsys.readouterr() == ("", "waiting for workers\n") and log.level == logging.NOTSET


def test_off_a_terminal_init_asks_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_slab()
    assert main(INIT) == 0 and capsys.readouterr().out.startswith("Wrote problem.toml")
