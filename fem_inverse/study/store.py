"""A study's folder: its finished runs, the results of its specimens, and its tables."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..io.output.folder import Output, check_writable, clear_abandoned
from ..io.output.record import Label
from ..io.output.result_folder import earlier_names
from .keys import key_of

UNRECORDED = "0.1.0"  # the release that marked a specimen's result only by an entry in runs/


class Store:
    """The folder of a study that is under way.

    The earlier study stays whole until this one has something to put beside it. Then all of it that is not `current`
    is withdrawn to `previous-N`, and discarded there as this study supersedes it. So wherever the study stops, the
    folder shows no outdated result, and none is lost.
    """

    def __init__(self, output: Output) -> None:
        self.output, self.folder = output, output.folder
        self.current: set[str] = set()  # the keys of the specimens whose results are in place
        self.withdrawn: dict[Path, Path | None] = {}  # for each folder, its `previous-N`
        check_writable(self.folder / "runs")
        clear_abandoned(self.folder / "runs")
        for specimen in self._specimens().values():
            specimen.recover()

    def get(self, key: str) -> dict[str, Any] | None:
        """None also for a run that was edited or damaged."""
        try:
            run = dict(json.loads((self.folder / "runs" / f"{key}.json").read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return None
        return run if run.pop("check", None) == key_of(key, json.dumps(run)) else None

    def put(self, key: str, run: dict[str, Any]) -> None:
        if self.get(key) is None:
            self.output.put(f"runs/{key}.json", json.dumps(run | {"check": key_of(key, json.dumps(run))}))

    def specimen(self, name: str) -> Output:
        return Output(self.folder / "specimens" / name, "result", self.output.inputs)

    @contextmanager
    def finishing(self, label: Label) -> Iterator[Path]:
        """A folder to write the tables and the picture in."""
        with self.output.replacing(label, self._tables()) as stage:
            yield stage
            self.withdraw_outdated()
        self.output.discard(self.withdrawn.get(self.folder), label)

    def withdraw_outdated(self, but: Path | None = None) -> None:
        """Called just before the first change. The folder `but` is about to be replaced."""
        if self.withdrawn:
            return
        outdated = [
            specimen
            for name, specimen in self._specimens().items()
            if self._is_outdated(name, specimen) and not (but and but.samefile(specimen.folder))
        ]
        if outdated or but:
            self.withdrawn[self.folder] = self.output.withdraw(self._tables())
        for specimen in outdated:
            with specimen:
                self.withdrawn[specimen.folder] = specimen.withdraw(earlier_names(specimen.folder))
            self.output.archives += specimen.archives

    def _specimens(self) -> dict[str, Output]:
        root = self.folder / "specimens"
        folders = sorted(path for pattern in ("*", "*/*") for path in root.glob(pattern) if path.is_dir())
        return {name: self.specimen(name) for name in (path.relative_to(root).as_posix() for path in folders)}

    def _is_outdated(self, name: str, specimen: Output) -> bool:
        """What no study wrote there is left alone, such as a copy, or the result of `reconstruct`."""
        if (self.folder / "runs" / f"{key_of(name, version=UNRECORDED)}.json").exists() and not specimen.record:
            return bool(earlier_names(specimen.folder))
        label = record.label if (record := specimen.record) else None
        return label is not None and label.specimen.casefold() == name.casefold() and label.key not in self.current

    def _tables(self) -> list[str]:
        """Those of an earlier study, should it have left no record. A runs.csv with another header is not one."""
        runs = self.folder / "runs.csv"
        if runs.is_file():
            with runs.open("rb") as file:
                if file.readline(100).startswith(b"final_time,method,noise,draw,"):
                    return ["study.csv", "study.png", "runs.csv"]
        return ["study.csv", "study.png"]
