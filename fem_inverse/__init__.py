"""Recover the coefficient a(u) in u_t - div(a(u) grad u) = r from measurements."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Imported on first use, so that the command starts at once.
_HOMES = {
    "Boundary": "model.problem",
    "Coefficient": "model.coefficient",
    "Contact": "model.materials",
    "ConvergenceError": "errors",
    "Data": "model.data",
    "FemInverseError": "errors",
    "InputError": "errors",
    "Interrupted": "errors",
    "ObservationCurve": "curve.observation",
    "PatchRecovery": "recovery.patches",
    "Problem": "model.problem",
    "Region": "model.materials",
    "Result": "inverse.result",
    "Settings": "model.settings",
    "Solution": "observe.simulate",
    "Tabulated": "model.tabulated",
    "Units": "model.units",
    "Unknown": "model.unknown",
    "box": "geometry.builtin",
    "find_curve": "curve.search",
    "load_problem": "io.problem_file",
    "load_result": "io.results",
    "read_mesh": "io.meshes",
    "reconstruct": "inverse.methods",
    "save_result": "io.results",
    "simulate": "observe.simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
