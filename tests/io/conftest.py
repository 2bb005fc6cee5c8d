import pytest

import fem_inverse as fi


@pytest.fixture
def problem_with(tmp_path):
    """Return a function that loads a rod of length 1. It takes each file's content under its name, with _ for a dot."""

    def load(tables, final_time=330, equation="initial = 20", **files):
        for name, content in files.items():
            (tmp_path / name.replace("_", ".")).write_bytes(content if isinstance(content, bytes) else content.encode())
        head = f"[mesh]\ninterval = [0, 1]\ncells = 4\n[equation]\nfinal_time = {final_time}\n{equation}\n"
        (tmp_path / "problem.toml").write_text(head + tables, encoding="utf-8")
        return fi.load_problem(tmp_path / "problem.toml")

    return load
