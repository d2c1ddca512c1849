"""Progress on standard error, so that standard output holds results alone."""

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)

errors = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)


def progress_bar(shown: bool, counted: bool = True) -> Progress:
    counts = (BarColumn(), MofNCompleteColumn()) if counted else ()
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), *counts, TimeElapsedColumn()
    return Progress(*columns, console=errors, disable=not shown, redirect_stdout=False)
