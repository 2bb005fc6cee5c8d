"""Manage the folder of a study: its finished runs, the results of its specimens, and its tables."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..io.output.folder import Output, check_writable, clear_abandoned
from ..io.output.record import Label
from ..io.output.result_folder import earlier_names
from .keys import key_of

# This release wrote no record beside a specimen's result, and marked it only by an entry in runs/.
VERSION_WITHOUT_RECORDS = "0.1.0"


class Store:
    """The folder of a study that is under way.

    The earlier study stays whole until this one has something to put beside it. Then all of it that is not up to
    date is withdrawn to `previous-N`, and discarded there as this study supersedes it. So wherever the study stops, the
    folder shows no outdated result, and none is lost.
    """

    def __init__(self, output: Output) -> None:
        self.output = output
        self.folder = output.folder
        self.current_keys: set[str] = set()  # The results of the specimens with these keys are up to date and in place.
        self.withdrawn: dict[Path, Path | None] = {}  # This maps a folder to the `previous-N` that its files moved to.
        check_writable(self.folder / "runs")
        clear_abandoned(self.folder / "runs")
        for specimen in self._specimens().values():
            specimen.recover()

    def get(self, key: str) -> dict[str, Any] | None:
        """Return the run with this key, or None if it is absent, or if its checksum shows an edit or damage."""
        try:
            run = dict(json.loads((self.folder / "runs" / f"{key}.json").read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return None
        stored_checksum = run.pop("check", None)
        return run if stored_checksum == _checksum(key, run) else None

    def put(self, key: str, run: dict[str, Any]) -> None:
        """Store a run with its checksum, unless an intact one is there already."""
        if self.get(key) is None:
            self.output.put(f"runs/{key}.json", json.dumps(run | {"check": _checksum(key, run)}))

    def specimen(self, name: str) -> Output:
        """Return the output folder for the result of a specimen."""
        return Output(self.folder / "specimens" / name, "result", self.output.inputs)

    @contextmanager
    def finishing(self, label: Label) -> Iterator[Path]:
        """Yield a staging folder for the tables and the picture, which replace the earlier ones if all goes well."""
        with self.output.replacing(label, self._tables()) as stage:
            yield stage
            self.withdraw_outdated()
        self.output.discard(self.withdrawn.get(self.folder), label)

    def withdraw_outdated(self, replaced: Path | None = None) -> None:
        """Move the earlier tables and the outdated results to `previous-N`, just before the study's first change.

        The caller is about to replace the result in the folder `replaced`, so that one is left where it is.
        """
        if self.withdrawn:
            return
        outdated = [
            specimen
            for name, specimen in self._specimens().items()
            if self._is_outdated(name, specimen) and not (replaced and replaced.samefile(specimen.folder))
        ]
        if outdated or replaced:
            self.withdrawn[self.folder] = self.output.withdraw(self._tables())
        for specimen in outdated:
            with specimen:
                self.withdrawn[specimen.folder] = specimen.withdraw(earlier_names(specimen.folder))
            self.output.archives += specimen.archives

    def _specimens(self) -> dict[str, Output]:
        """Return every folder that may hold the result of a specimen, by the specimen's name."""
        root = self.folder / "specimens"
        folders = sorted(path for pattern in ("*", "*/*") for path in root.glob(pattern) if path.is_dir())
        names = [path.relative_to(root).as_posix() for path in folders]
        return {name: self.specimen(name) for name in names}

    def _is_outdated(self, name: str, specimen: Output) -> bool:
        """Tell whether the folder holds a result that a study wrote for this specimen, and that is not up to date.

        What no study wrote there is left alone, such as a copy, or the result of `reconstruct`.
        """
        record = specimen.record
        if record is None:
            marker = self.folder / "runs" / f"{key_of(name, version=VERSION_WITHOUT_RECORDS)}.json"
            return marker.exists() and bool(earlier_names(specimen.folder))
        is_same_specimen = record.label.specimen.casefold() == name.casefold()
        return is_same_specimen and record.label.key not in self.current_keys

    def _tables(self) -> list[str]:
        """Name the tables and the picture of an earlier study, in case it has left no record of them.

        A runs.csv with another header than that of a study is the user's file.
        """
        runs = self.folder / "runs.csv"
        if runs.is_file():
            with runs.open("rb") as file:
                if file.readline(100).startswith(b"final_time,method,noise,draw,"):
                    return ["study.csv", "study.png", "runs.csv"]
        return ["study.csv", "study.png"]


def _checksum(key: str, run: dict[str, Any]) -> str:
    return key_of(key, json.dumps(run))
