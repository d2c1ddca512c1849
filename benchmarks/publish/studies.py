"""The commands behind every published figure that is on no leaderboard and not in the suite."""

from experiments import PRINTED, Experiment, Step, Study
from tables import EXAMPLES, LEVELS

_AGENTS, _BENCH = "agents/ofdma_agents", "benchmarks/ofdma_bench"


def _train(agent: str, flags: str, folder: str) -> Step:
    """A resumed training ends with other weights than an unbroken one, so it starts again."""
    return Step(f"ofdma train '{agent}' {flags} --out trained/{folder}", restarts=f"trained/{folder}")


def _trained(*folders: str) -> str:
    return ",".join(f"trained/{folder}(label={folder})" for folder in folders)


def _compare(name: str, agents: str, flags: str) -> Step:
    return Step(f"ofdma compare --agents '{agents}' {flags} --out {name} --json", {PRINTED: f"{name}.json"})


_SOLVED = f"{_AGENTS}/exact/*.py", f"{_AGENTS}/mdp/*.py", "ofdma_env/scenarios/presets.py"
OPTIMA = Study("optima", {"all": Experiment([Step("python -m ofdma_agents.exact.ship")], code=_SOLVED)})

_TIMED = "ofdma_env/**/*.py", f"{_AGENTS}/**/*.py", f"{_BENCH}/commands/speed.py"
_SPEED = {
    "steps": Experiment([Step("ofdma speed --json", {PRINTED: "speed/steps.json"})], code=_TIMED),
    "tasks": Experiment(
        [Step("ofdma speed --tasks --json", {PRINTED: "speed/tasks.json"})],
        code=(*_TIMED, f"{_BENCH}/commands/task_times.py"),
    ),
}

_PAPER_AGENTS = "decomposed-vi", "fast-vi", "mlwdf", "rt-spd", "round-robin"
_PAPER = Experiment(
    [Step("ofdma reproduce --out paper", {f"paper/*.{kind}": "paper/" for kind in ("csv", "pdf", "png")})],
    dict.fromkeys(("two-users", "two-users-weighted"), ("optimal", "online-vi", *_PAPER_AGENTS))
    | {"eight-users": ("optimal", *_PAPER_AGENTS)},
    [f"{_BENCH}/commands/reproduce.py", f"{_BENCH}/reporting/paper_plots.py"],
)

_COORDINATED = "tuned-rule", "interference-pricing", "wmmse", "ppo", "fast-vi", "max-weight"
_OTHER_LAYOUTS = "--scenario seven-cells --sweep 'layout_seed=[1,2]' --seeds 2 --slots 60000"
_LAYOUTS = Experiment(
    [_compare("layouts", ",".join(_COORDINATED), _OTHER_LAYOUTS)], {"seven-cells": _COORDINATED}
)

_ONE_ARRIVAL_A_SLOT = "--set arrival_rate=200 --set packet_bits=2.5e5 --sweep 'snr_db=[27,33,39]'"
_SMALL_PACKETS = Experiment(
    [_compare("small-packets", "fast-vi", f"{_ONE_ARRIVAL_A_SLOT} --seeds 3 --slots 200000")],
    {"two-users": ("fast-vi",)},
)

_SEVEN_USERS = "--set users=7 --set packet_bits=360000"


def _tuning(name: str, scenario: str, agents: list[str], changes: str = "") -> Experiment:
    """On seeds that no leaderboard uses."""
    flags = f"--scenario {scenario} {changes} --seed 1 --seeds 3 --slots 200000 --out scores"
    step = Step(
        f"ofdma compare --agents '{','.join(agents)}' {flags}", {"scores/seeds.csv": f"tuning/{name}.csv"}
    )
    return Experiment([step], {scenario: agents})


_NEIGHBOURS = [
    one + change for one in ("sac", "dqn") for change in ("", "(gamma=0.9)", "(learning_rate=7e-4)")
]
_TUNING = {
    "two-users": ("two-users", _NEIGHBOURS),
    "seven-users": ("eight-users", ["ppo"], _SEVEN_USERS),
    "xr-cell": ("xr-cell", ["ppo"], "--set users=9 --set snr_db=10.7"),
    "mixed-cell": ("mixed-cell", ["ppo"], "--set snr_db=19 --set path_loss_exponent=3.6"),
}

# One policy from seven users, in cells that are offered as many bits in all.
_TRANSFER = Experiment(
    [
        _train("ppo", f"--scenario eight-users {_SEVEN_USERS}", "policy"),
        *(
            _compare(
                f"transfer/{users}-users",
                f"{_trained('policy')},mlwdf,water-filling",
                f"--scenario eight-users --set users={users} --set packet_bits={2_520_000 // users} "
                "--seeds 3 --slots 200000",
            )
            for users in (4, 16, 32)
        ),
    ],
    {"eight-users": ("ppo", "mlwdf", "water-filling")},
)

# One policy from a range of cells and one from a single cell, in cells that neither has seen.
_RANGES = "snr_db=[11,17]", "arrival_rate=[10,30]", "weights=[1,4]", "mean_gain_db=[-8,4]"
_RANDOMIZED = " ".join(f"--randomize '{one}'" for one in _RANGES)
_GENERALISATION = Experiment(
    [
        _train("ppo", f"--scenario eight-users-penalty {_RANDOMIZED} --train-slots 3000000", "many-cells"),
        _train("ppo", "--scenario eight-users-penalty", "one-cell"),
        _compare(
            "generalisation",
            f"{_trained('many-cells', 'one-cell')},water-filling,mlwdf",
            "--scenario eight-users-penalty --set snr_db=15 --seeds 3 --slots 200000 "
            "--sweep 'weights=[1,[1,1,1,1,4,4,4,4]]' --sweep 'mean_gain_db=[0,[3,-6,3,-6,3,-6,3,-6]]'",
        ),
    ],
    {"eight-users-penalty": ("ppo", "ppo(reduce_variance=false)", "mlwdf", "water-filling")},
    ["ofdma_env/scenarios/ranges.py"],
)


def _near_bound(scenario: str, changes: str, slots: int) -> Experiment:
    """In a cell that no leaderboard and no tuning used. Each agent is trained once."""
    cell, scoring = f"--scenario {scenario} {changes} --seed 2", f"--bound --seeds 3 --slots {slots}"
    steps = [
        _train("packet-index", cell, "packet-index"),
        _train("ppo(priorities=true)", cell, "ppo"),
        _compare(f"near-bound/{scenario}", _trained("packet-index", "ppo"), f"{cell} {scoring}"),
    ]
    return Experiment(steps, {scenario: ("packet-index", "ppo(priorities=true)")}, [f"{_AGENTS}/bound/*.py"])


_NEAR_BOUND = {
    "xr-cell": _near_bound("xr-cell", "--set users=12 --set traffic.bits_per_s=25e6", 200_000),
    # Its power follows the luck of a few large files. A shorter run misses the budget by too much to correct.
    "mixed-cell": _near_bound("mixed-cell", "--set snr_db=17 --set path_loss_exponent=3.3", 600_000),
}


def _levels(scenario: str) -> Experiment:
    """A dataset's two scores are those of the agent and of its actions as levels."""
    steps = [
        Step(
            f"ofdma record {agent} --scenario {scenario} --episodes 1 --slots 200000 --out datasets",
            {f"datasets/ofdma/{scenario}/{agent}-v0/data/metadata.json": f"levels/{scenario}-{agent}.json"},
            restarts="datasets",
        )
        for agent in LEVELS[scenario]
    ]
    return Experiment(steps, {scenario: LEVELS[scenario]}, [f"{_AGENTS}/core/forms.py"])


def _example(script: str) -> Experiment:
    step = Step(
        f"python {{root}}/benchmarks/publish/examples.py {script}", {PRINTED: f"examples/{script}.json"}
    )
    return Experiment([step], EXAMPLES[script], [f"examples/{script}.py"])


def _other_loads(scenario: str, sweep: str) -> Experiment:
    """Both are trained once on the named scenario, and scored on drops that no leaderboard has."""
    agents, cell = ("ppo", "tuned-rule"), f"--scenario {scenario} --seed 1"
    scoring = f"{cell} --sweep '{sweep}' --seeds 3 --slots 300000"
    steps = [
        *(_train(one, cell, one) for one in agents),
        _compare(f"nr-loads/{scenario}", _trained(*agents), scoring),
    ]
    return Experiment(steps, {scenario: agents})


_LOADS = {
    "nr-xr": "traffic.bits_per_s=[24e6,34e6]",
    "nr-files": "traffic.interval_s=[0.25,0.17]",
    "nr-mixed": "mean_gain_db=[3,-3]",
}


def _nr_study(name: str, scenario: str, agents: tuple[str, ...], flags: str = "", *first: Step) -> Experiment:
    kept = {f"study/{name}.{kind}": "nr-studies/" for kind in ("csv", "png")}
    code = f"{_BENCH}/commands/studies.py", f"{_BENCH}/reporting/study_plots.py"
    return Experiment(
        [*first, Step(f"ofdma {name} --seed 1 --out study {flags}", kept)], {scenario: agents}, code
    )


_CAPACITY_RULES = "log-rule(margin_db=tuned)", "log-rule", "proportional-fair"
_DEFAULT_RULES = "log-rule", "proportional-fair", "round-robin(skip_empty=true)", "water-filling"
_NR_STUDIES = {
    "capacity": _nr_study(
        "capacity",
        "nr-xr",
        ("ppo", *_CAPACITY_RULES),
        f"--users 6,7,8,9,10 --agents '{_trained('ppo')},{','.join(_CAPACITY_RULES)}'",
        _train("ppo", "--scenario nr-xr --seed 1", "ppo"),
    ),
    "throughput": _nr_study("throughput", "nr-files", _DEFAULT_RULES),
    "files": _nr_study("files", "nr-files", _DEFAULT_RULES),
}

STUDIES = (
    Study("paper-figures", {"all": _PAPER}),
    Study("layouts", {"all": _LAYOUTS}),
    Study("small-packets", {"all": _SMALL_PACKETS}),
    Study("tuning", {name: _tuning(name, *cell) for name, cell in _TUNING.items()}),
    Study("transfer", {"all": _TRANSFER}),
    Study("generalisation", {"all": _GENERALISATION}),
    Study("near-bound", _NEAR_BOUND),
    Study("levels", {scenario: _levels(scenario) for scenario in LEVELS}),
    Study("examples", {script: _example(script) for script in EXAMPLES}),
    Study("nr-loads", {scenario: _other_loads(scenario, sweep) for scenario, sweep in _LOADS.items()}),
    Study("nr-studies", _NR_STUDIES),
    Study("speed", _SPEED),
)
