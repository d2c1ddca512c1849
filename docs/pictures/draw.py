"""Draw the primer's two pictures. The powers in the second are those of the agent `water-filling`.

Usage: python docs/pictures/draw.py [folder]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle

from ofdma_agents import make_agent
from ofdma_env import Scenario

COLOURS = ("#0072B2", "#E69F00")  # of the two users


def slot_diagram():
    figure = Figure((10, 3.1), dpi=110)
    panel = figure.add_axes((0, 0, 1, 1), xlim=(0, 100), ylim=(0, 31))
    panel.axis("off")
    titles = ("1. Observe", "2. Act", "3. Serve", "4. Packets arrive")
    notes = (
        "gains (taller is better)\nand queue lengths",
        "a user and a power\nfor each subband",
        "each queue sends\nΣ log₂(1 + power·gain)",
        "at random; those that find\nthe buffer full are dropped",
    )
    for step, (title, note) in enumerate(zip(titles, notes, strict=True)):
        left = 1.5 + 25 * step
        panel.add_patch(
            FancyBboxPatch((left, 6.5), 22, 23, "round,pad=0.3", facecolor="0.97", edgecolor="0.6")
        )
        panel.text(left + 11, 27, title, ha="center", weight="bold")
        panel.text(left + 11, 7.5, note, ha="center", size=9)
        if step:
            panel.annotate("", (left - 0.3, 18), (left - 2.7, 18), arrowprops={"arrowstyle": "-|>"})

    def queue(left, user, packets, changed=0, **look):
        bottom = 20 - 6 * user
        panel.add_patch(Rectangle((left, bottom), 8.5, 3.6, facecolor="white", edgecolor="0.4"))
        for place in range(packets):
            is_changed = place < -changed or place >= packets - changed > 0
            style = {"facecolor": COLOURS[user], "edgecolor": "white"}
            style |= {"facecolor": "white", "edgecolor": COLOURS[user], **look} if is_changed else {}
            panel.add_patch(Rectangle((left + 6.8 - 1.6 * place, bottom + 0.4), 1.3, 2.8, **style))

    for user, gains in enumerate([(4.2, 1.0, 3.0, 0.7), (1.2, 3.6, 2.2, 1.6)]):
        bottom = 20 - 6 * user
        panel.bar(3.5 + 2 * np.arange(4), gains, 1.6, bottom, color=COLOURS[user])
        queue(13, user, (2, 4)[user])
        queue(57, user, (2, 4)[user], changed=-user, linestyle=":")
        queue(82, user, (3, 3)[user], changed=1 - user, hatch="////")
        panel.text(56.3, bottom + 1.2, f"user {user}", ha="right", size=8, color=COLOURS[user])
    panel.text(66.2, 15.2, "one leaves", size=8)
    panel.text(91.2, 21.2, "one new", size=8)
    panel.bar(
        31.5 + 4 * np.arange(4), (6.5, 9.5, 8.5, 7), 3.4, 14, color=[COLOURS[user] for user in (0, 1, 1, 1)]
    )
    panel.plot([87.5, 87.5, 12.5], [6.2, 3.5, 3.5], color="black", linewidth=1)
    panel.annotate("", (12.5, 6.2), (12.5, 3.3), arrowprops={"arrowstyle": "-|>"})
    panel.text(
        50,
        1,
        "reward = −(Σ queue length / arrival rate + price × power); the next slot has new gains",
        ha="center",
    )
    return figure


def water_filling():
    gains = np.array([[2.5, 0.8, 0.25, 1.4, 0.5, 0.28], [0.3, 0.27, 0.9, 0.7, 1.6, 0.2]])
    scenario = Scenario(subbands=6, snr_db=3, weights=[2, 3])
    figure = Figure((10, 3.6), dpi=110, layout="constrained")
    cases = {
        "User 0 alone": (1, 0),
        "User 1 alone, with a higher level": (0, 1),
        "Both: the higher bid wins": (1, 1),
    }
    for panel, (title, queued) in zip(figure.subplots(1, 3, sharey=True), cases.items(), strict=True):
        action = make_agent("water-filling", scenario).act({"csi": gains, "qsi": queued, "age": [0, 0]})
        holders, power, subbands = action["assignment"], action["power"], np.arange(6)
        lowest_floors = 1 / (gains * np.array(queued)[:, None]).max(axis=0)
        floors = np.where(holders < 0, lowest_floors, 1 / gains[holders, subbands])
        panel.bar(subbands, floors, 1, color="0.75", edgecolor="white", label="1 / gain")
        for user in np.flatnonzero(queued):
            held = holders == user
            look = {"color": COLOURS[user], "edgecolor": "white", "label": f"power for user {user}"}
            panel.bar(subbands[held], power[held], 1, floors[held], **look)
            level = (floors + power)[held][0]
            panel.axhline(level, color=COLOURS[user], linestyle="--", label=f"level of user {user}")
        panel.set(xlabel="subband", xlim=(-0.5, 5.5))
        panel.set_title(title, size=11)
        panel.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("power, in units of the noise")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    for name, draw in (("slot.png", slot_diagram), ("water-filling.png", water_filling)):
        draw().savefig(folder / name, metadata={"Software": None})
        print(folder / name)
