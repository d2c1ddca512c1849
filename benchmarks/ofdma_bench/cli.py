"""The `ofdma` command. Each command imports what it needs, so that `--help` loads no numerics."""

import codecs
import contextlib
import functools
import io
import json
import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import ofdma_bench

app = typer.Typer(
    help="Compare OFDMA schedulers with each other and with the exact optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ScenarioName = Annotated[str, Option("--scenario", metavar="NAME|FILE", help="A scenario's name or file.")]
Changes = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a scenario field. Repeats.")
]
TrainSlots = Annotated[int | None, Option(help="Slots of training. Default: each agent's own.")]
Workers = Annotated[int | None, Option(help="Worker processes. Default: one per core.")]
Agents = Annotated[
    list[str] | None,
    Option(help="Names, name(option=value), module:Class or saved folders. Default: classical ones."),
]
Seed = Annotated[int | None, Option(help="Picks another set of seeds. Default: 0.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write results here, and resume from here.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON alone.")]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(version("ofdma-env"))
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version to cite.")
    ] = False,
) -> None:
    pass


@app.command()
def compare(
    scenario: ScenarioName = "two-users",
    changes: Changes = None,
    agents: Agents = None,
    sweep: Annotated[
        list[str] | None, Option(metavar="KEY=[A,B]|FILE", help="Run each of a field's values. Repeats.")
    ] = None,
    train_slots: TrainSlots = None,
    checkpoints: Annotated[
        str | None, Option(metavar="N,N,...", help="Score each learner after so many slots of one training.")
    ] = None,
    slots: Annotated[int | None, Option(help="Slots of evaluation per seed. Default: a million.")] = None,
    seeds: Annotated[
        int | None, Option(help="Seeds; each trains and scores every agent anew. Default: 5.")
    ] = None,
    seed: Seed = None,
    against: Annotated[
        list[str] | None,
        Option(metavar="published|DIR", help="Add stored rows, and take their slots and seeds. Repeats."),
    ] = None,
    rank_by: Annotated[str, Option(metavar="COLUMN", help="The score that ranks the rows.")] = "cost_s",
    bound: Annotated[
        bool, Option("--bound", help="Add a cost that no scheduler beats, and gaps to it.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Rank agents at equal mean power."""
    from ofdma_bench.inputs.parsing import merged, parse_list
    from ofdma_bench.inputs.sweeps import read_command_line
    from ofdma_bench.reporting.terminal import print_comparison
    from ofdma_bench.storage.results_file import json_rows
    from ofdma_env import load_scenario

    fixed, swept = read_command_line(changes or [], sweep or [])
    with contextlib.redirect_stdout(sys.stderr):  # a user's agent may print
        table = ofdma_bench.compare(
            merged({"--agents": one} for one in agents or []).get("--agents"),
            load_scenario(scenario, **fixed) if fixed else scenario,
            sweep=swept,
            train_slots=train_slots,
            checkpoints=None if checkpoints is None else parse_list(checkpoints),
            slots=slots,
            seeds=seeds,
            seed=seed,
            against=against,
            rank_by=rank_by,
            bound=bound,
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=True,
        )
    if as_json:
        _print_json(json_rows(table))
    else:
        print_comparison(table)
    if out is not None:
        print(f"Wrote {out / 'report.html'}, with its tables and plots beside it.", file=sys.stderr)
    if table["backlog"].isna().all():
        raise typer.Exit(1)


@app.command()
def suite(
    agents: Annotated[
        list[str] | None, Option(help="As for compare. Default: none, which shows the published rows.")
    ] = None,
    name: Annotated[str, Option(help="The suite.")] = "core-v1",
    tasks: Annotated[
        list[str] | None, Option(metavar="NAME,NAME,...", help="Run only these of its tasks. Repeats.")
    ] = None,
    seeds: Annotated[int | None, Option(help="Up to 10. Default: 5 for a learner, and otherwise 10.")] = None,
    tuning: Annotated[bool, Option("--tuning", help="Run on the seeds for choosing settings.")] = False,
    against: Annotated[
        list[str] | None, Option(metavar="published|DIR", help="Add stored rows. Repeats.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Give each agent one score, over a frozen list of tasks."""
    from ofdma_bench.storage.results_file import json_rows
    from ofdma_bench.suites.display import print_suite

    with contextlib.redirect_stdout(sys.stderr):  # a user's agent may print
        table = ofdma_bench.suite(
            ",".join(agents) if agents else None,
            name,
            ",".join(tasks) if tasks else None,
            seeds,
            out,
            tuning=tuning,
            against=against,
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
    _print_json(json_rows(table)) if as_json else print_suite(table)
    if out is not None:
        print(f"Wrote {out / 'suite.csv'}, with the arrays and plots beside it.", file=sys.stderr)
    if agents and not table["tasks_run"][table["source"] == ""].any():
        raise typer.Exit(1)


def _add_study(
    name: str, summary: str, own_scenario: str, keyword: str, load_option: Any, *own_fields: str
) -> None:
    @app.command(name, help=summary)
    def study(
        scenario: ScenarioName = own_scenario,
        changes: Changes = None,
        agents: Agents = None,
        loads: Annotated[str | None, load_option] = None,
        train_slots: TrainSlots = None,
        slots: Annotated[int | None, Option(help="Slots of evaluation per seed. Default: 500,000.")] = None,
        seeds: Annotated[int | None, Option(help="Seeds; each places the users anew. Default: 3.")] = None,
        seed: Seed = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        out: Annotated[Path, Option(metavar="DIR", help="Write results here.")] = Path("out", name),
        as_json: AsJson = False,
    ) -> None:
        from ofdma_bench.inputs.parsing import merged, parse_list
        from ofdma_bench.reporting.terminal import print_study
        from ofdma_bench.storage.results_file import json_rows

        for field in own_fields:
            if any(change.partition("=")[0].strip() == field for change in changes or []):
                warnings.warn(f"--set {field}: no effect, since this study sets it.", stacklevel=1)
        settings = {"train_slots": train_slots, "slots": slots, "seeds": seeds, "seed": seed}
        with contextlib.redirect_stdout(sys.stderr):  # a user's agent may print
            table = getattr(ofdma_bench, name)(
                merged({"--agents": one} for one in agents or []).get("--agents"),
                _scenario(scenario, changes) if changes else scenario,
                **settings | ({} if loads is None else {keyword: parse_list(loads)}),
                workers=workers,
                scheduler=scheduler,
                out=out,
                progress=True,
            )
        _print_json(json_rows(table)) if as_json else print_study(table)
        print(
            f"Wrote {out / name}.png, .pdf and .csv, with the whole comparison beside them.", file=sys.stderr
        )
        if table["status"].str.startswith("failed").all():
            raise typer.Exit(1)


_CAPACITY_USERS = Option("--users", metavar="N,N,...", help="The numbers of users. Default: 4 to 10.")
_USERS = Option("--users", metavar="N,N,...", help="The numbers of users. Default: 2,5,10,20.")
_OFFERED = Option("--offered-bps", metavar="N,N,...", help="The loads. Default: 50e6,100e6,140e6,200e6.")
_add_study(
    "capacity", "Find how many video users a cell satisfies.", "nr-xr", "users", _CAPACITY_USERS, "users"
)
_add_study(
    "throughput", "Measure throughput with full buffers.", "nr-files", "users", _USERS, "users", "traffic"
)
_add_study(
    "files",
    "Measure the throughput of files against the load.",
    "nr-files",
    "offered_bps",
    _OFFERED,
    "traffic.interval_s",
)


@app.command()
def solve(
    scenario: ScenarioName = "two-users",
    changes: Changes = None,
    assignment: Annotated[str, Option(metavar="best|strongest", help="Who may take a subband.")] = "best",
    price: Annotated[float | None, Option(help="Solve at this power price, not at the budget.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compute the exact optimum of a scenario."""
    from ofdma_bench.execution.optimum import solve_showing_progress

    figures = solve_showing_progress(_scenario(scenario, changes), True, assignment, price).figures()
    if as_json:
        _print_json(figures)
    else:
        print("\n".join(f"{name:<12} {value:.4g}" for name, value in figures.items()))


@app.command("bound")
def lower_bound(
    scenario: ScenarioName = "xr-cell",
    changes: Changes = None,
    slots: Annotated[
        int | None, Option(help="Slots to look at, in several worlds. Default: 200,000.")
    ] = None,
    seed: Annotated[int, Option(help="Picks the worlds.")] = 0,
    rounds: Annotated[int, Option(help="Rounds of prices. Ctrl-C stops early, with a true bound.")] = 50,
    as_json: AsJson = False,
) -> None:
    """Compute a cost that no scheduler beats, where there is no exact optimum."""
    from ofdma_bench.execution.bounds import bound_showing_progress
    from ofdma_bench.reporting.terminal import print_bound
    from ofdma_bench.storage.results_file import without_nan

    found = bound_showing_progress(_scenario(scenario, changes), slots, seed, rounds)
    _print_json(without_nan(vars(found))) if as_json else print_bound(
        found, scenario + ", as changed" * bool(changes)
    )


@app.command()
def train(
    agent: Annotated[
        str, typer.Argument(metavar="AGENT", help="A learning agent, as name or name(option=value).")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Save the agent here, and resume from here.")],
    scenario: ScenarioName = "two-users",
    changes: Changes = None,
    train_slots: TrainSlots = None,
    randomize: Annotated[
        list[str] | None,
        Option(metavar="KEY=[LOW,HIGH]", help="Draw a field anew for each episode of a deep agent. Repeats."),
    ] = None,
    seed: Annotated[int, Option(help="Picks the training seed.")] = 0,
) -> None:
    """Train one agent, with checkpoints, TensorBoard logs and a learning curve."""
    from ofdma_bench.inputs.parsing import parse_settings

    trained = ofdma_bench.train(
        agent,
        _scenario(scenario, changes),
        out=out,
        train_slots=train_slots,
        randomize=parse_settings(randomize or []),
        seed=seed,
        progress=True,
    )
    where = ["--scenario", scenario] * (scenario != "two-users") + [
        part for one in changes or [] for part in ("--set", one)
    ]
    command = shlex.join(["ofdma", "compare", *where, "--agents", str(out)])
    if margin_db := getattr(trained, "margin_db", 0):
        print(f"Its margin is {margin_db:.2f} dB.")
    print(f"Saved after {trained.trained_slots:,} slots. Score it: {command}")


@app.command()
def record(
    agent: Annotated[
        str,
        typer.Argument(metavar="AGENT", help="A name, name(option=value), module:Class or a saved folder."),
    ],
    scenario: ScenarioName = "two-users",
    changes: Changes = None,
    episodes: Annotated[int, Option(help="How many, of 2,000 slots each.")] = 100,
    action: Annotated[
        str | None, Option(metavar="TYPE", help="Default: levels if it has water levels, or else its own.")
    ] = None,
    observation: Annotated[str, Option(metavar="flat|dict|users", help="What to record.")] = "flat",
    observe_bits: Annotated[bool, Option("--observe-bits", help="Record the queued bits too.")] = False,
    info: Annotated[str, Option(metavar="basic|full", help="What to record of each step's info.")] = "basic",
    dataset_id: Annotated[str | None, Option(metavar="ID", help="Default: ofdma/SCENARIO/AGENT-vN.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder of datasets. Default: Minari's.")
    ] = None,
    train_slots: TrainSlots = None,
    slots: Annotated[int | None, Option(help="Slots of calibration and scoring. Default: a million.")] = None,
    seed: Annotated[int, Option(help="Picks the training, the scoring and the episodes.")] = 0,
) -> None:
    """Write an agent's episodes as a Minari dataset, with its score."""
    from ofdma_bench.reporting.terminal import print_dataset

    with contextlib.redirect_stdout(sys.stderr):  # a user's agent may print
        dataset = ofdma_bench.record(
            agent,
            _scenario(scenario, changes) if changes else scenario,
            episodes=episodes,
            action=action,
            observation=observation,
            observe_bits=observe_bits,
            info=info,
            dataset_id=dataset_id,
            out=out,
            train_slots=train_slots,
            slots=slots,
            seed=seed,
            progress=True,
        )
    print_dataset(dataset, is_in_minaris_folder=out is None)


@app.command()
def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="Write the figures here.")] = Path("out/paper"),
    quick: Annotated[bool, Option("--quick", help="Fewer points and shorter runs.")] = False,
    workers: Workers = None,
) -> None:
    """Redraw the paper's Figures 3 to 6, and the learners' gap against slots learned."""
    for path in ofdma_bench.reproduce(out, quick=quick, workers=workers, progress=True):
        print(path)
    print("docs/paper.md says which of the paper's claims these figures bear out.", file=sys.stderr)


@app.command()
def prepare(
    scenarios: Annotated[
        list[str] | None, Option("--scenario", metavar="NAME|FILE", help="Default: two-users. Repeats.")
    ] = None,
    changes: Changes = None,
    agents: Annotated[list[str] | None, Option(help="As for compare. Default: none. Repeats.")] = None,
) -> None:
    """Compile ahead for these scenarios and agents, as for an image or a cluster."""
    from ofdma_bench.commands.prepare import prepare
    from ofdma_bench.inputs.agent_specs import read_specs

    chosen = [_scenario(name, changes) for name in scenarios or ["two-users"]]
    folder = prepare(chosen, [spec for names in agents or [] for spec in read_specs(names)])
    print(f"The compiled code is in {folder}.")


@app.command()
def speed(
    rounds: Annotated[int, Option(help="Interleaved rounds of steps; the median counts.")] = 7,
    tasks: Annotated[
        bool, Option("--tasks", help="Time start-up, solving, reading and training instead, once each.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Time the environment against Gymnasium's CartPole, its own plain models, and one thread."""
    from ofdma_bench.commands.task_times import task_times
    from ofdma_bench.reporting.terminal import print_speed, print_task_times
    from ofdma_bench.storage.results_file import json_rows

    table = task_times(progress=True) if tasks else ofdma_bench.speed(rounds=rounds, progress=True)
    if as_json:
        _print_json(json_rows(table))
    elif tasks:
        print_task_times(table)
    else:
        print_speed(table)


@app.command()
def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file of measured gains or packets.")],
    changes: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="State a trace setting. Repeats.")
    ] = None,
    kind: Annotated[
        str | None, Option(metavar="channel|traffic", help="Default: told from the file.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Write the plot here.")] = Path("out/traces"),
) -> None:
    """Show what is understood of a trace file, and suggest its settings."""
    from ofdma_bench.commands.trace.inspection import inspect_trace
    from ofdma_bench.commands.trace.report import print_inspection
    from ofdma_bench.inputs.parsing import parse_settings

    print_inspection(inspect_trace(file, kind, parse_settings(changes or [])), out)


@app.command("list")
def list_names() -> None:
    """Show the scenarios, agents and models."""
    from ofdma_bench.reporting.terminal import print_catalogue

    print_catalogue()


def _scenario(name: str, changes: list[str] | None) -> Any:
    from ofdma_bench.inputs.parsing import parse_settings
    from ofdma_env import load_scenario

    return load_scenario(name, **parse_settings(changes or []))


def _print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def _spell_in_ascii(error: Any) -> tuple[str, int]:
    spellings = {"–": "-", "−": "-", "±": "+-", "×": "x", "µ": "u"}
    missing = error.object[error.start : error.end]
    return "".join(spellings.get(one) or ascii(one)[1:-1] for one in missing), error.end


def _warning_once(told: set[str], message: Warning | str, *_: Any, **__: Any) -> str:
    """Python forgets what it has shown whenever a library changes the filters."""
    text = "" if str(message) in told else f"Warning: {message}\n"
    told.add(str(message))
    return text


def main() -> None:
    codecs.register_error("ofdma-ascii", _spell_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # its encoding may lack some of our characters
            stream.reconfigure(errors="ofdma-ascii")
    warnings.formatwarning = functools.partial(_warning_once, set())
    try:
        app(prog_name="ofdma")
    except ValueError as error:
        from ofdma_env import UsageError

        if not isinstance(error, UsageError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
