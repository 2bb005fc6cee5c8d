"""The flaws of what a problem states: the sizes and levels of its inputs, its clock, and its initial value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ..model.quantity import Quantity, text_of
from ..model.units import KINDS
from .flaw import Flaw, Labels, number
from .rig import Rig


@dataclass(frozen=True, eq=False, kw_only=True)
class InputFlaw(Flaw):
    """An error of a `quantity` that no sensor of the rig has given, and that is not fitted."""

    quantity: Quantity

    @classmethod
    def of_quantities(cls, rig: Rig, keys: set[str], error: str, scale: float, unit: str) -> Iterator[Self]:
        """Yield the flaw of one `error`, "offset" or "gain", for each such quantity under some `keys`."""
        taken = {sensor for channel in rig.channels for sensor in channel.sensors}
        taken |= {sensor for sensor in rig.stated if error in sensor.uncertainty}
        for key, quantity in rig.model.keyed_quantities:
            sensors = [share.sensor for share in quantity.shares if share.sensor not in taken]
            is_fitted = quantity.scaling_unknown(rig.model.unknowns) or quantity.is_from_data
            is_absent = error == "gain" and quantity.constant_value == (1 if key == "capacity" else 0)
            if key in keys and sensors and not (is_fitted or is_absent):
                errors = [sensor.key(error) for sensor in sensors]
                yield cls(where=quantity.name, usual=cls.share * scale, unit=unit, keys=errors, quantity=quantity)

    def _corrected(self, factor: float = 1.0, offset: float = 0.0) -> str:
        """Say how to correct the quantity, by either a factor or an offset."""
        key = self.where.rpartition(".")[2]
        if (value := self.quantity.constant_value) is not None:
            return f"write {key} = {factor * value + offset:.8g}"
        if self.quantity.shares[0].is_table or not hasattr(self.quantity.function, "text"):
            return f"add {offset:g} to `{self.where}`" if offset else f"multiply `{self.where}` by {factor:g}"
        text = text_of(self.quantity)
        return f'write {key} = "{offset:g} + ({text})"' if offset else f'write {key} = "{factor:g}*({text})"'


@dataclass(frozen=True, eq=False, kw_only=True)
class Size(InputFlaw):
    """A flux, a source, a capacity, a conductance or a known coefficient is stated too large by a share."""

    kind = "gain"
    share = 0.01
    come_together = True
    is_of_the_material: bool = False

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        """Inputs of one name are a family, since several problems may have one heater."""
        keys = {key for key, unit in KINDS.items() if unit != "u"}
        for flaw in cls.of_quantities(rig, keys, "gain", 1.0, "share"):
            yield replace(flaw, family=flaw.where, is_of_the_material=flaw.quantity is rig.model.sought_capacity)

    @property
    def identity(self) -> str:
        """All the problems of a fit are of one material, and so err alike in its capacity."""
        return "size of the capacity" if self.is_of_the_material else super().identity

    @property
    def name(self) -> str:
        return f"size of {self.where}"

    def finding(self, size: float, labels: Labels) -> str:
        amount = self.amount(size / (1 + size), labels)
        return f"`{self.where}` is {amount} {'smaller' if size > 0 else 'greater'} than stated"

    def statement(self, size: float) -> str:
        return self._corrected(factor=1 - float(number(size / (1 + size))))

    @property
    def measurement(self) -> str:
        return f"Measure `{self.where}` more closely"


class BoundaryOffset(InputFlaw):
    """The u that is prescribed on a boundary is stated too high by a constant."""

    kind = "offset"
    share = 0.005

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        return cls.of_quantities(rig, {"dirichlet"}, "offset", rig.span, "difference")

    def finding(self, size: float, labels: Labels) -> str:
        return f"`{self.where}` is {self.amount(size, labels)} {'lower' if size > 0 else 'higher'} than stated"

    def statement(self, size: float) -> str:
        return self._corrected(offset=-float(number(size)))

    @property
    def measurement(self) -> str:
        return f"Log the u of `{self.where}` with a calibrated sensor"


class InitialOffset(BoundaryOffset):
    """The initial value is stated too high by a constant."""

    kind = "initial"

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        return cls.of_quantities(rig, {"initial"}, "offset", rig.span, "difference")

    @property
    def name(self) -> str:
        return f"offset of {self.where}"

    @property
    def measurement(self) -> str:
        return "Measure u before the run begins"


@dataclass(frozen=True, eq=False, kw_only=True)
class Clock(Flaw):
    """All that drives the run came later than the data's clock says. The run is stated to begin at `start`."""

    kind = "clock"
    share = 0.005
    start: float
    is_programmed: bool

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        """Yield nothing if a logged u drives the run, since it is on the data's clock."""
        model = rig.model
        if not any(log.key == "dirichlet" for channel in rig.channels for log in channel.logs):
            yield cls(
                where="the drive",
                usual=cls.share * rig.time,
                unit="time",
                keys=[model.key(cls.kind)],
                start=model.start_time,
                is_programmed=any("t" in quantity.variables for quantity in model.quantities),
            )

    def finding(self, size: float, labels: Labels) -> str:
        return f"the drive began {self.amount(size, labels)} {'later' if size > 0 else 'earlier'} than stated"

    def statement(self, size: float) -> str:
        if self.is_programmed:
            return f'shift the times under [[data]], as in t = {{ column = "t", offset = {number(-size)} }}'
        return f"write start_time = {self.start + float(number(size)):.10g} under [equation]"

    @property
    def measurement(self) -> str:
        return "Record the moment at which the drive begins"
