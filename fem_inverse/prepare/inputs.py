"""Measured inputs are measurements too: smooth their noise, and keep what is needed to carry its effect."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import Notice
from ..model.checked import Model
from ..model.first_rows import SmoothField
from ..model.quantity import Quantity
from ..model.tabulated import Tabulated
from .input_error import FEWEST_STATED, InputNoise
from .input_logs import LONG, smoothed_log, without_glitches
from .input_starts import smoothed_start, unknown_start


class Measured(NamedTuple):
    model: Model
    scatters: list[InputNoise]
    notices: list[Notice]


def with_inputs_measured(model: Model, span: float) -> Measured:
    """The model with its logs and its initial table smoothed. `span` is the range of u."""
    scatters, notices = list[InputNoise](), list[Notice]()

    def change(key: str, quantity: Quantity) -> Quantity:
        table, own = quantity.function, list[InputNoise]()
        if isinstance(table, SmoothField):
            scatters.append(unknown_start(quantity, table, model, span))
        if not isinstance(table, Tabulated):
            return quantity
        if key == "initial":
            quantity, own = smoothed_start(quantity, table, model, span)
            if own and any(instrument.blur for instrument in model.instruments):
                message = (
                    f"{quantity.name}: it is taken as sharp, though the data have `blur`. If the same instrument "
                    'measured it, it is blurred twice; put it among the data, and write initial = { from = "data" }'
                )
                notices.append(Notice("assumed-input", message))
        elif "t" in table.variables:
            size = span if key == "dirichlet" else float(np.abs(table.values).max())
            table, glitches = without_glitches(table, quantity, size) if key == "dirichlet" else (table, [])
            quantity, own, gaps = smoothed_log(replace(quantity, function=table), table, model.period, size)
            notices.extend(glitches + gaps)
        if table.stated_noise and not own:
            message = (
                f"{quantity.name}: its `noise` is not in the band. That is carried for a log of t, or an initial value "
                f"over the whole body, with {FEWEST_STATED} or more rows; state an `uncertainty` instead"
            )
            notices.append(Notice("assumed-input", message))
        scatters.extend(own)
        return quantity

    return Measured(model.with_quantities(change), scatters, notices)


def with_long_logs_smoothed(model: Model) -> tuple[Model, list[Notice]]:
    """For a simulation, which takes all other tables as they stand."""
    notices = []

    def change(_: str, quantity: Quantity) -> Quantity:
        table = quantity.function
        if not isinstance(table, Tabulated) or "t" not in table.variables or len(table.rows("t")) < LONG:
            return quantity
        smooth, scatters, _gaps = smoothed_log(quantity, table, model.period, float(np.ptp(table.values)))
        if not scatters:
            return quantity
        message = (
            f"{quantity.name}: this long table scatters by {max(own.noise for own in scatters):.2g}, which is taken "
            "for noise and smoothed. If it is meant as it stands, say so with noise = 0"
        )
        notices.append(Notice("assumed-input", message))
        return smooth

    return model.with_quantities(change), notices
