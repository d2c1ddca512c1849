"""A study is a few experiments, and an experiment is a list of commands whose outputs are kept."""

import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from parts import WORK, Part
from pins import Pin, agent_pin, code_pin, digest, protocol_pin
from tables import RESULTS, ROOT

from ofdma_env.support.folders import write_files

PRINTED = "printed.txt"
_PROGRAMS = {"ofdma": [sys.executable, "-m", "ofdma_bench"], "python": [sys.executable]}


class Step(NamedTuple):
    command: str  # it runs in the experiment's own folder, and `{root}` is the checkout
    kept: Mapping[str, str] = {}  # from files there to a file, or to a folder/, of the results
    restarts: str = ""  # a folder that an interrupted step must not go on from


class Experiment(NamedTuple):
    steps: Sequence[Step]
    agents: Mapping[
        str, Sequence[str]
    ] = {}  # that it runs, by the named scenario that its cells are made from
    code: Sequence[str] = ()  # that decides its numbers, beside those agents and `compare`


@dataclass(frozen=True)
class Study(Part):
    name: str
    experiments: Mapping[str, Experiment]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.experiments)

    def pin(self, label: str) -> Pin:
        steps, agents, code = self.experiments[label]
        return {
            "commands": digest([step.command for step in steps]),
            "code": code_pin(*code),
            **{f"compare on {name}": protocol_pin(name) for name in agents},
            **{f"{agent} on {name}": agent_pin(name, agent) for name in agents for agent in agents[name]},
        }

    def run(self, labels: list[str]) -> None:
        for label in labels:
            # Named after its pins, so that nothing is resumed from other code.
            folder = WORK / self.name / f"{label}-{digest(self.pin(label))}"
            for index, step in enumerate(self.experiments[label].steps):
                if not (done := folder / f"step-{index}.done").exists():
                    _take(step, folder)
                    done.touch()
            shutil.rmtree(folder)


def _take(step: Step, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if step.restarts:
        shutil.rmtree(folder / step.restarts, ignore_errors=True)
    print(step.command, flush=True)
    program, *arguments = (word.replace("{root}", str(ROOT)) for word in shlex.split(step.command))
    with (folder / PRINTED).open("w") as printed:
        subprocess.run([*_PROGRAMS[program], *arguments], cwd=folder, stdout=printed, check=True)
    for pattern, place in step.kept.items():
        if not (paths := list(folder.glob(pattern))):
            raise FileNotFoundError(f"{step.command} wrote no {pattern}")
        for path in paths:
            target = RESULTS / place / path.name if place.endswith("/") else RESULTS / place
            write_files(target.parent, {target.name: path.read_bytes()})
            print(f"Published {target}", flush=True)
