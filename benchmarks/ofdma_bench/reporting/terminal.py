"""Tables for the terminal. Users' names are printed as text, never read as markup."""

import textwrap
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from ofdma_agents import Bound
from ofdma_agents.registry import AGENTS
from ofdma_bench.protocol.budget import OK
from ofdma_bench.reporting.display import TERMINAL, formatted, formatted_study, groups, legend, notes
from ofdma_env.engine import CHANNELS, DEPLOYMENTS, PRESETS, TRAFFIC
from ofdma_env.phy.links import LINKS

_AMPLE_BOUND_SLOTS = 20_000


def print_table(title: str, headings: list[str], rows: list[list[str]], text_columns: int = 2) -> None:
    table = Table(title=title or None, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, padding=0)
    for index, heading in enumerate(headings):
        table.add_column(heading + " ", justify="left" if index < text_columns else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(text + " " for text in row))
    # A wide console, since a narrow one would cut digits off.
    Console(markup=False, emoji=False, highlight=False, width=400).print(table)


def print_comparison(table: pd.DataFrame) -> None:
    for title, rows in groups(table):
        print_table(title, *formatted(rows, TERMINAL))
        for note in notes(rows):
            print(note)
    print(textwrap.fill(legend(table, TERMINAL), 110))


def print_study(table: pd.DataFrame) -> None:
    print_table("", *formatted_study(table), text_columns=1)
    for agent, status in table.loc[table["status"] != OK, ["agent", "status"]].drop_duplicates().to_numpy():
        print(f"{agent}: {status}")
    scored = table[table["satisfied_users"].notna()] if "capacity" in table else table[:0]
    for row in scored.drop_duplicates("agent").to_dict("records"):
        tried = scored["users"][scored["agent"] == row["agent"]]
        if pd.isna(row["capacity"]):
            print(f"{row['agent']} does not satisfy 90% of the fewest users that it ran with.")
            continue
        at_least = "" if (tried == row["capacity"] + 1).any() else "at least "
        crossing = "" if pd.isna(row["crossing"]) else f" (90% at {row['crossing']:.1f})"
        print(f"{row['agent']} has a capacity of {at_least}{row['capacity']} users{crossing}.")


def print_bound(bound: Bound, scenario_name: str) -> None:
    if bound.why_loose:
        print(bound.why_loose)
        return
    interval = "" if pd.isna(bound.bound_s_ci) else f" ±{1000 * bound.bound_s_ci:,.2f}"
    print(
        f"In {scenario_name}, no scheduler costs less than {1000 * bound.bound_s:,.2f}{interval} ms at the "
        f"power budget. Slots: {bound.slots:,}. Rounds: {bound.rounds:,}."
    )
    if bound.slots < _AMPLE_BOUND_SLOTS:
        print("So few slots make short worlds, whose ends lower the bound. Take more.")


def print_speed(table: pd.DataFrame) -> None:
    for yardstick, cases in table.groupby("against", sort=False):
        rows = [[case, f"{time_us:.3f}", f"{ratio:.3g}×"] for case, time_us, ratio, _ in cases.to_numpy()]
        print_table(f"Against {yardstick}", ["case", "µs a step", "speed"], rows, text_columns=1)


def print_task_times(table: pd.DataFrame) -> None:
    rows = [[task, f"{value:.3g} {unit}"] for task, value, unit in table.itertuples(index=False)]
    print_table("", ["task", "takes"], rows, text_columns=1)


def print_catalogue() -> None:
    scenarios = [[name, preset.env_id, preset.summary] for name, preset in PRESETS.items()]
    print_table("", ["scenario", "id", ""], scenarios, text_columns=3)
    print_table("", ["agent", ""], [[name, entry.summary] for name, entry in AGENTS.items()])
    models = {"channel": CHANNELS, "traffic": TRAFFIC, "link": LINKS, "deployment": DEPLOYMENTS}
    print_table("", ["field", "models"], [[field, ", ".join(names)] for field, names in models.items()])


def print_dataset(dataset: Any, is_in_minaris_folder: bool) -> None:
    about, path = dataset.storage.metadata["ofdma"], str(dataset.storage.data_path)
    print(f"Recorded {dataset.total_steps:,} slots as {dataset.id}.")
    forms = {
        f"With action={dataset.env_spec.kwargs['action']!r}": about["score"],
        "In its own form": about["own_score"],
    }
    for form, score in forms.items():
        gap = "" if score["gap"] is None else f", {score['gap']:.2%} over the optimum"
        print(
            f"{form} it costs {score['cost_s']:.4g} s{gap}, at {score['power_ratio']:.2f} times the budget."
        )
    call = f"load_dataset({dataset.id!r})" if is_in_minaris_folder else f"MinariDataset({path!r})"
    print(f"Load it: minari.{call}")
