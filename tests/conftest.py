import pytest
from hypothesis import settings

from fem_inverse.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=300, database=None)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and returns its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        code = main([*map(str, words), "--quiet"])
        return code, *capsys.readouterr()

    return run
