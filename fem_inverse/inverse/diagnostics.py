"""Checks of a finished reconstruction that every method shares."""

from ..errors import Notice
from ..model.settings import Settings

UNCOVERED = 0.05  # of the solution's range: less than this is usual, since data stop short of the boundary


def range_condition(
    covered: tuple[float, float], reached: tuple[float, float], settings: Settings, outside: str
) -> list[Notice]:
    """The solution must stay where a is measured, or given by `below` and `above`."""
    slack = UNCOVERED * (reached[1] - reached[0])
    sides = [
        name
        for name, excess, given in (
            ("below", covered[0] - reached[0], settings.below),
            ("above", reached[1] - covered[1], settings.above),
        )
        if excess > slack and given is None
    ]
    if not sides:
        return []
    message = (
        f"the solution takes values from {reached[0]:.4g} to {reached[1]:.4g}, but the data cover only "
        f"{covered[0]:.4g} to "
        f"{covered[1]:.4g}. Outside that, {outside}. Measure where u is most extreme, or give "
        f"{' and '.join(f'`{side}`' for side in sides)} if a is known there"
    )
    return [Notice("range-condition", message)]


def poor_fit(misfit: float, noise: float, subject: str = "the data") -> Notice:
    message = (
        f"the model does not explain {subject}: the misfit is {misfit:.3g} and the noise {noise:.3g}. Check the "
        "boundary "
        "and initial values, the source and the units before trusting a(u)"
    )
    return Notice("poor-fit", message)
