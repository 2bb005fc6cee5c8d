"""What every example has, however its data are made."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

from ..study.synthetic import Truth


@dataclass(frozen=True)
class Example(ABC):
    """A problem file in this package, with the true `coefficient` from which its data are simulated."""

    description: str
    coefficient: str
    _: KW_ONLY
    mesh: str = ""  # the name of its mesh file in this package, if it has one
    unknowns: Mapping[str, float] = field(default_factory=dict)  # the true value of each unknown

    @property
    def truth(self) -> str:
        """Return the true coefficient and the true unknowns, as part of a sentence."""
        unknowns = [f"{name} = {value:g}" for name, value in self.unknowns.items()]
        return " and ".join([f"a(u) = {self.coefficient}", *unknowns])

    @abstractmethod
    def write_data(self, folder: Path) -> Truth:
        """Simulate the measurements, and write them into the folder, which holds the problem file and its mesh."""
