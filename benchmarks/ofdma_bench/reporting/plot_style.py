"""How every plot looks, and how it is saved."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ofdma_agents.registry import AGENTS

# Each kind's first colour is one of Okabe and Ito's, which readers with any colour vision can tell apart.
KIND_COLOURS = {
    "yours": ("#D55E00", "#CC79A7", "#7B1E3A", "#7A3FA8"),
    "optimum": ("#000000",),
    "value iteration": ("#0072B2", "#56B4E9", "#1B2A6B"),
    "deep RL": ("#009E73", "#7CC242", "#0B4F3C"),
    "baseline": ("#E69F00", "#7A5B1E", "#8C8C8C", "#B8B02A", "#454545"),
}
DISTINCT_COLOURS = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"  # theirs too
_MARKERS = "osD^vP<X>*"
_LINES = ("-", "--", "-.", ":")
_TICKS_BY_SPAN = ((15, (1, 1.5, 2, 3, 5, 7)), (100, (1, 2, 5)), (1000, (1, 3)), (math.inf, (1,)))
_LABEL_WIDTH = 34  # characters a line
_LEGEND_LINE_INCHES = 0.21
_WITHOUT_DATES: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


def colour_of(kind: str, index: int = 0) -> str:
    shades = KIND_COLOURS.get(kind, KIND_COLOURS["yours"])
    return shades[index % len(shades)]


def styles(kinds: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """For each agent: its kind's colour, and a shade, marker and line that set it apart within that kind."""
    looks = {}
    for agent, kind in kinds.items():
        # Built-in names come first, so that each looks the same in every plot.
        peers = [name for name, entry in AGENTS.items() if entry.kind == kind]
        index = [*peers, *sorted(name for name in kinds if kinds[name] == kind and name not in peers)].index(
            agent
        )
        looks[agent] = {
            "color": colour_of(kind, index),
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": _LINES[index % len(_LINES)],
            "markersize": 4,
            "linewidth": 1.3,
            "label": literal(agent),
        }
    return looks


def literal(text: str, width: int = _LABEL_WIDTH) -> str:
    """The whole text, in lines, such that matplotlib neither reads it as mathematics nor hides it."""
    text = "".join(character if character.isprintable() else " " for character in text)
    lines = textwrap.wrap(text.replace(",", ", ").replace(",  ", ", ") if len(text) > width else text, width)
    return (" " if text.startswith("_") else "") + "\n".join(lines).replace("$", r"\$")


def new_figure(
    title: str | None, columns: int = 1, width: float = 9, height: float = 4.4, **grid: Any
) -> tuple[Figure, Any]:
    figure = Figure((width, height), dpi=100, layout="constrained")
    if title is not None:
        figure.suptitle(literal(title, width=90), fontsize=11)
    axes = figure.subplots(1, columns, squeeze=False, **grid)[0]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize=9, handlelength=3)
        lines = sum(label.count("\n") + 1 for label in labels)
        figure.set_figheight(max(figure.get_figheight(), 0.8 + _LEGEND_LINE_INCHES * lines))
    return figure


def with_kinds(figure: Figure, shown: Iterable[str]) -> Figure:
    """With a legend of these kinds' colours."""
    kinds = [kind for kind in KIND_COLOURS if kind in set(shown)]
    if kinds:
        marks = [Line2D([], [], color=colour_of(kind), marker="o", linestyle="") for kind in kinds]
        figure.legend(marks, kinds, loc="outside lower center", ncols=len(kinds), frameon=False, fontsize=9)
    return figure


def widen_scale(panel: Any, axis: str, values: Any, linear_below: float | None = None) -> None:
    """Make an axis logarithmic if the worst of these values would squeeze the best together."""
    known = [value for value in values if math.isfinite(value)]
    least = linear_below or min(known, default=0)
    if known and least > 0 and max(known) > 5 * least:  # a plain log scale would hide a 0
        symlog = {"linthresh": linear_below, "linscale": 0.5} if linear_below else {}
        getattr(panel, f"set_{axis}scale")("symlog" if symlog else "log", **symlog)
        plain_ticks(getattr(panel, f"{axis}axis"), max(known) / least, linear_below)


def plain_ticks(axis: Any, span: float, linear_below: float | None = None) -> None:
    """Ticks such as 1, 3, 10 on a logarithmic axis whose values span this factor."""
    choices = _TICKS_BY_SPAN[1:] if linear_below else _TICKS_BY_SPAN
    steps = next(steps for most, steps in choices if span < most)
    if linear_below:
        decades = range(math.ceil(math.log10(span)) + 2)
        ticks = [0, *(linear_below * step * 10**decade for decade in decades for step in steps)]
        axis.set_major_locator(ticker.FixedLocator(ticks))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_locator(ticker.NullLocator())


def saved(figure: Figure, file_format: str = "png") -> bytes:
    content = io.BytesIO()
    # Publishers refuse the default Type 3 fonts, and a fixed salt gives the same file each time.
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "ofdma"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=file_format, metadata=_WITHOUT_DATES[file_format])
    return content.getvalue()
