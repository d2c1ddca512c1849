"""Brings the published results up to today's code. `make results` calls it."""

from typing import Annotated

import typer
from boards import BOARDS
from parts import Part
from studies import OPTIMA, STUDIES
from suite_rows import SuiteRows
from write import write_tables

from ofdma_bench.inputs.parsing import split_at_commas

PARTS: dict[str, Part] = {part.name: part for part in (OPTIMA, SuiteRows(), *BOARDS, *STUDIES)}


def main(
    names: Annotated[str, typer.Option("--parts", help="Only these, with commas between them.")] = "",
    rows: Annotated[str, typer.Option(help="Only these rows of those parts.")] = "",
    again: Annotated[bool, typer.Option(help="Run them even if nothing has moved.")] = False,
    only_list: Annotated[bool, typer.Option("--list", help="Say what is stale, and run nothing.")] = False,
) -> None:
    """Run each row that a change has moved or that is missing, and write the tables of the docs."""
    names = names.replace("leaderboards", ",".join(board.name for board in BOARDS))
    parts = [PARTS[name] for name in _chosen("part", names, list(PARTS))]
    wanted = _chosen("row", rows, [label for part in parts for label in part.labels])
    for part in parts:
        labels = [label for label in part.labels if label in wanted and (again or part.is_stale(label))]
        print(f"{part.name}: {', '.join(labels) or 'up to date'}", flush=True)
        if not only_list:
            part.publish(labels)
    if not only_list:
        write_tables()


def _chosen(what: str, text: str, known: list[str]) -> list[str]:
    names = split_at_commas(text) if text else known
    if unknown := [name for name in names if name not in known]:
        raise typer.BadParameter(
            f"there is no {what} {unknown[0]}. Choose from {', '.join(dict.fromkeys(known))}."
        )
    return names


if __name__ == "__main__":
    typer.run(main)
