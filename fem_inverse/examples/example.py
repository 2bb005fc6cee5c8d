"""What every example has, however its data are made."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

from ..study.synthetic import Truth


@dataclass(frozen=True)
class Example(ABC):
    description: str
    coefficient: str
    _: KW_ONLY
    mesh: str = ""
    unknowns: Mapping[str, float] = field(default_factory=dict)  # their true values

    @property
    def truth(self) -> str:
        return " and ".join([f"a(u) = {self.coefficient}", *(f"{k} = {v:g}" for k, v in self.unknowns.items())])

    @abstractmethod
    def write_data(self, folder: Path) -> Truth:
        """Simulate the measurements, and write them into the folder, which holds the problem file and its mesh."""
