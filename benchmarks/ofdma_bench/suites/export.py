"""A suite's files."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from ofdma_bench.reporting.export import as_csv
from ofdma_bench.reporting.plot_style import saved
from ofdma_bench.suites import plots, tables
from ofdma_bench.suites.definitions import Suite
from ofdma_bench.suites.display import as_latex
from ofdma_bench.suites.records import NAME, SuiteResults
from ofdma_env.support.folders import write_files


def write_suite(table: pd.DataFrame, results: SuiteResults, suite: Suite, folder: Path) -> None:
    by_label = {card.label: card for card in results.scorecards}
    cards = [by_label[label] for label in table["agent"]]
    by_checkpoint = {card.label: tables.scores_of(card, suite) for card in cards}
    scores = {label: own[..., -1] for label, own in by_checkpoint.items()}
    profiles, curves = tables.profile_table(scores), tables.curve_table(cards, suite)
    beats = tables.beats_table(scores)
    figures = {"suite": plots.ranking_figure(table), "profile": plots.profile_figure(table, profiles)}
    if len(curves):
        figures["curves"] = plots.curves_figure(table, curves)
    if len(beats):
        figures["beats"] = plots.beats_figure(table, beats)
    runs = tables.run_table(cards)
    sheets = {"suite": table, "scores": runs, "profile": profiles, "curves": curves, "beats": beats}
    files: dict[str, bytes | str] = {
        NAME: results.to_json(),
        "suite.tex": as_latex(table),
        "scores.npz": _as_npz(scores),
        "curves.npz": _as_npz(by_checkpoint),
        **{f"{name}.csv": as_csv(sheet) for name, sheet in sheets.items()},
        **{f"{name}.{kind}": saved(one, kind) for name, one in figures.items() for kind in ("png", "pdf")},
    }
    write_files(folder, files, outdated=r"(curves|beats)\.(png|pdf)")


def _as_npz(arrays: dict[str, np.ndarray]) -> bytes:
    """`np.savez` would take an agent called "file" for its own argument, and would date the archive."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for label, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{label}.npy"), "w") as member:
                np.lib.format.write_array(member, array)
    return content.getvalue()
