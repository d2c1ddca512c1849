"""What the command prints and draws."""

from pathlib import Path
from typing import Any

from ofdma_bench.commands.trace.inspection import Inspection
from ofdma_bench.commands.trace.spelling import as_toml, other_readings
from ofdma_bench.reporting.plot_style import saved
from ofdma_bench.reporting.plots import trace_figure
from ofdma_bench.reporting.terminal import print_table
from ofdma_env.support.folders import write_files
from ofdma_env.traces.rows import listing

_MOST_NAMES = 30  # of columns or users, to fit on a screen


def print_inspection(inspection: Inspection, out: Path) -> None:
    """Also writes the plot into the folder `out`."""
    replay, name = inspection.replay, inspection.reading.path.name
    users, is_channel = replay.users, replay.kind == "channel"
    print(f"{name} is read as {'gains' if is_channel else 'packets'}; --kind says otherwise.")
    print(f"holds:    {listing(inspection.contents, most=_MOST_NAMES)}")
    print(f"users:    {len(users) if len(users) > 1 else 'one recording, which every user replays'}")
    print(f"duration: {replay.duration_s:,.6g} s")
    print(f"missing:  {replay.missing:,} values")
    shown = users.head(_MOST_NAMES).itertuples(index=False)
    rows = [[str(user), *(f"{one:,.7g}" for one in map(_rounded, row))] for user, *row in shown]
    print_table("", list(users.columns), rows + [["…"]] * (len(users) > _MOST_NAMES), text_columns=1)
    for line in [
        *(f"Warning: {one}" for one in inspection.warnings),
        *other_readings(inspection.reading.others),
    ]:
        print(line)
    label = "mean gain over the band (dB)" if is_channel else "offered Mbit/s"
    figure = trace_figure(name, label, dict(zip(map(str, users["user"]), replay.curves, strict=True)))
    plot = out / f"{name}.png"
    write_files(out, {plot.name: saved(figure)})
    print(f"Plot: {plot}\n\n# Paste this into a scenario file. Check each guess, and correct it with --set.")
    print(scenario_block(inspection))


def _rounded(value: float) -> float:
    return round(value, 2) + 0 if abs(value) >= 1 else float(f"{value:.3g}")


def scenario_block(inspection: Inspection) -> str:
    """TOML, to be pasted into a scenario file."""
    reading, fields = inspection.reading, inspection.replay.fields
    reasons = {"snr_db": "so that a value is the SNR", "link": "guessed: or cqi-2"}
    reasons |= {name: f"guessed: {reason}" for name, reason in reading.guesses.items()}

    def lines(values: dict[str, Any]) -> list[str]:
        comments = {name: "  # " + " ".join(reasons[name].split()) for name in values if name in reasons}
        return [f"{name} = {as_toml(value)}{comments.get(name, '')}" for name, value in values.items()]

    return "\n".join([*lines(fields), *[""] * bool(fields), f"[{reading.kind}]", *lines(reading.block)])
