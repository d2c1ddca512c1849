"""A part of the published results has rows that can be run apart. Each is stored with its pins."""

import json
from abc import ABC, abstractmethod
from pathlib import Path

from pins import Pin, agree
from tables import RESULTS, ROOT

from ofdma_env.support.folders import write_files

WORK = ROOT / "out/results"  # what an interrupted part resumes from


class Part(ABC):
    name: str

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]: ...

    @abstractmethod
    def pin(self, label: str) -> Pin:
        """Of all that decides this row, on today's code."""

    @abstractmethod
    def run(self, labels: list[str]) -> None:
        """Publish these rows beside the others, and draw them all."""

    def batches(self, labels: list[str]) -> list[list[str]]:
        """Each is published as soon as it has run."""
        return [[label] for label in labels] or [[]]

    @property
    def pins_path(self) -> Path:
        return RESULTS / "pins" / f"{self.name}.json"

    def stored_pins(self) -> dict[str, Pin]:
        return json.loads(self.pins_path.read_bytes()) if self.pins_path.exists() else {}

    def is_stale(self, label: str) -> bool:
        """Whether the row has moved, or has not been run."""
        stored = self.stored_pins().get(label)
        return stored is None or not agree(self.pin(label), stored)

    def publish(self, labels: list[str]) -> None:
        """The pins are written last, so a row that is interrupted stays stale."""
        for batch in self.batches(labels):
            self.run(batch)
            pins = self.stored_pins() | {label: self.pin(label) for label in batch}
            lines = [f" {json.dumps(one)}: {json.dumps(pins[one])}" for one in self.labels if one in pins]
            write_files(self.pins_path.parent, {self.pins_path.name: "{\n" + ",\n".join(lines) + "\n}\n"})
