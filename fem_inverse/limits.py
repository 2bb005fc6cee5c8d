"""Bounds on input, far above real use. Input past them is refused before any work is done."""

from .errors import InputError

PROBLEM_FILE_BYTES = 1_000_000
TABLE_FILE_BYTES = 200_000_000
MESH_FILE_BYTES = 1_000_000_000
TABLE_CELLS = 20_000_000
PIXELS = 20_000_000
MESH_CELLS = 5_000_000
TIME_STEPS = 100_000
ITERATIONS = 10_000
EXPRESSION_LENGTH = 4_000
EXPRESSION_DEPTH = 200
STUDY_RUNS = 100_000
WORKERS = 1024


def require_at_most(amount: float, limit: int, what: str) -> None:
    """Refuse an `amount` above the `limit`, or one that is NaN. `what` names the things that are counted."""
    if not amount <= limit:
        shown = f"{amount:,.0f}" if amount < 1e15 else "more than 1e15"
        raise InputError(f"too many {what}: {shown}, where the limit is {limit:,}")
