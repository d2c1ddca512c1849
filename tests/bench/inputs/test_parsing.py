import contextlib
import json
import os
import random

import pytest
from helpers import NETWORK_AGENTS

from ofdma_agents import make_agent
from ofdma_agents.registry import AGENTS
from ofdma_bench import compare
from ofdma_bench.inputs.agent_specs import read_specs
from ofdma_bench.inputs.parsing import parse_settings
from ofdma_env import UsageError, load_scenario

COMPARE = "compare", "--agents", "mlwdf", "--slots", 200, "--seeds", 1, "--workers", 1, "--json"


def test_values_are_toml_json_or_bare_words():
    typed = [
        "a=[1,4]",
        "b=epa",
        'c={"model": "xr"}',
        "d={model=epa, doppler_hz=[1,2]}",
        "e=[xr,ftp3]",
        "f=1e3",
        "g=it's",
    ]
    expected = [
        [1, 4],
        "epa",
        {"model": "xr"},
        {"model": "epa", "doppler_hz": [1, 2]},
        ["xr", "ftp3"],
        1000,
        "it's",
    ]
    assert list(parse_settings(typed).values()) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set snr_db=3 --set snr_db=30", "snr_db is given twice"),
        ("--sweep snr_db=[3] --sweep snr_db=[30]", "snr_db is given twice"),
        ("--agents log-rule", "--agents is given twice"),
        ("--sweep snr_db=[3,30] --sweep shadowing_time_s=[1,9]", "shadowing_time_s has no effect here"),
        ("--set snr_db=3 --sweep snr_db=[30]", "snr_db: no effect, since it is swept"),
    ],
)
def test_a_setting_that_has_no_effect_is_warned_of(ofdma, arguments, message):
    with pytest.warns(UserWarning, match=message) as caught:
        ofdma(*COMPARE, *arguments.split())
    assert len(caught) == 1


def test_a_models_setting_reaches_every_point_of_a_sweep_in_any_order(ofdma):
    def costs_s(arguments):
        rows = json.loads(ofdma(*COMPARE, "--scenario", "pedestrian", *arguments.split()).out)
        return [row["cost_s"] for row in rows]

    slow, fast = (costs_s(f"--set channel={{model=eva,doppler_hz={hz}}}") for hz in (1, 300))
    assert slow != fast
    assert costs_s("--sweep channel.doppler_hz=[1,300] --sweep channel=[eva]") == slow + fast
    assert costs_s("--set channel.doppler_hz=300 --sweep channel=[eva]") == fast


def test_an_agents_text_may_be_long(ofdma, tmp_path):
    text = f"rt-spd(train_slots=10,{' ' * 300}step=0.001)"
    assert (
        json.loads(ofdma("compare", *COMPARE[3:], "--agents", text, "--out", tmp_path).out)[0]["agent"]
        == text
    )


@pytest.mark.parametrize("text", ["x" * 300, "~nobody-at-all/x", "a\0b/c"], ids=["long", "no home", "NUL"])
@pytest.mark.parametrize("option", ["agents", "scenario", "sweep", "against", "out"])
def test_a_path_that_cannot_exist_is_refused_by_its_cause(option, text):
    with pytest.raises(UsageError, match="cannot be used as a path"):
        compare(**{"agents": "mlwdf", option: text})


VALUES = [
    "0",
    "1",
    "-1",
    "2",
    "0.5",
    "1e400",
    "nan",
    "-inf",
    "9" * 30,
    "9" * 5000,
    "true",
    "none",
    "null",
    "é",
    "",
]
VALUES += ["[]", "[1,2]", "[[1],2]", "{}", "{snr_db=[1,2]}", "{a={b=1}}", "'x'", "1979-05-27", "[" * 2000]
SCRAPS = [
    *"()[]{},=:'\"\\/~. \n\0#",
    "label",
    "train_slots",
    "randomize",
    "scenario",
    "self",
    "cls",
    "agent",
    "x" * 300,
]


def option_names(name):
    agent = make_agent(name, "seven-cells" if name in NETWORK_AGENTS else "two-users")
    return list(dict(agent.settings))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", AGENTS)
def test_any_text_of_options_gives_an_agent_or_a_usage_error(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, names, built = random.Random(name), [*option_names(name), *SCRAPS[-8:]], 0
    scenario = load_scenario("seven-cells" if name in NETWORK_AGENTS else "two-users")
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", 150))):
        pairs = [f"{rng.choice(names)}={rng.choice(VALUES)}" for _ in range(rng.choice([1, 1, 2, 3]))]
        text = f"{name}({','.join(pairs)})"
        for _ in range(rng.choice([0, 0, 1, 3])):
            cut = rng.randrange(len(text) + 1)
            text = text[:cut] + rng.choice(SCRAPS) + text[cut + rng.randrange(2) :]
        with contextlib.suppress(UsageError):
            for spec in read_specs(text):
                spec.slots_to_train(spec.build(scenario), None)
                built += 1
    assert built > 0
