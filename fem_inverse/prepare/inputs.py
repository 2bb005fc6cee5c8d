"""Measured inputs are measurements too. Their noise is smoothed, and what is left of it is described for the fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import Notice
from ..model.checked import Model
from ..model.first_rows import SmoothField
from ..model.quantity import Quantity
from ..model.steps import FEWEST_DIFFERENCES
from ..model.tabulated import Tabulated
from .input_logs import LOG_SMOOTHING, smoothed_log, without_spikes
from .input_noise import InputNoise
from .input_starts import smoothed_start, unknown_start

BLURRED_TWICE = (
    "it is taken as sharp, though the data have `blur`. If the same instrument measured it, it is blurred twice; put "
    'it among the data, and write initial = { from = "data" }'
)
NOT_CARRIED = (
    "its `noise` is not in the band. That is carried for a log of t, or an initial value over the whole body, with "
    f"{FEWEST_DIFFERENCES} or more rows; state an `uncertainty` instead"
)


class MeasuredInputs(NamedTuple):
    """A model whose measured inputs are smoothed, with the errors that are left of them."""

    model: Model
    input_errors: list[InputNoise]
    notices: list[Notice]


def with_inputs_measured(model: Model, span: float) -> MeasuredInputs:
    """Smooth the logs and the initial table of a model. `span` is the range of u."""
    all_errors: list[InputNoise] = []
    notices: list[Notice] = []

    def smoothed(key: str, quantity: Quantity) -> Quantity:
        """Return the quantity with its table smoothed, and collect its errors and warnings."""
        table = quantity.function
        if isinstance(table, SmoothField):
            all_errors.append(unknown_start(quantity, table, model, span))
        if not isinstance(table, Tabulated):
            return quantity
        errors: list[InputNoise] = []
        if key == "initial":
            quantity, errors = smoothed_start(quantity, table, model, span)
            if errors and any(instrument.blur for instrument in model.instruments):
                notices.append(Notice("assumed-input", BLURRED_TWICE).about(quantity.name))
        elif "t" in table.variables:
            size = span if key == "dirichlet" else float(np.abs(table.values).max())
            if key == "dirichlet":
                table, spikes = without_spikes(table, quantity, size)
                notices.extend(spikes)
            quantity, errors, gaps = smoothed_log(replace(quantity, function=table), table, model.period, size)
            notices.extend(gaps)
        if table.stated_noise and not errors:
            notices.append(Notice("assumed-input", NOT_CARRIED).about(quantity.name))
        all_errors.extend(errors)
        return quantity

    return MeasuredInputs(model.with_quantities(smoothed), all_errors, notices)


def with_long_logs_smoothed(model: Model) -> tuple[Model, list[Notice]]:
    """Smooth only the long noisy logs of a model. A simulation takes all other tables as they stand."""
    notices = []

    def smoothed(_: str, quantity: Quantity) -> Quantity:
        """Return the quantity with its table smoothed, if that is such a log, and note that."""
        table = quantity.function
        if not isinstance(table, Tabulated) or "t" not in table.variables or len(table.rows("t")) < LOG_SMOOTHING.long:
            return quantity
        smooth, errors, _gaps = smoothed_log(quantity, table, model.period, float(np.ptp(table.values)))
        if not errors or smooth is quantity:
            return quantity
        message = (
            f"this long table scatters by {max(error.noise for error in errors):.2g}, which is taken for noise and "
            "smoothed. If it is meant as it stands, say so with noise = 0"
        )
        notices.append(Notice("assumed-input", message).about(quantity.name))
        return smooth

    return model.with_quantities(smoothed), notices
