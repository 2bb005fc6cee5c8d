import pytest
from hypothesis import settings

from fem_inverse.cli.main import main
from fem_inverse.study.workers import attempt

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


@pytest.fixture
def no_workers(monkeypatch):
    """A study does its jobs in this process, since each worker takes seconds to start."""

    def in_this_process(jobs, workers):
        return ((key, attempt(job.function, job.payload, job.arguments)) for key, job in jobs.items())

    monkeypatch.setattr("fem_inverse.cli.study.run_locally", in_this_process)
