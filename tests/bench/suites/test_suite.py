"""`suite`, on a short one that the tests make up. test_core.py has the real one."""

import json
import re
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

from ofdma_agents import Agent, make_agent, solve
from ofdma_agents.baselines.rt_spd import RtSpd
from ofdma_bench import compare, jobs, suite
from ofdma_bench.suites import definitions
from ofdma_bench.suites.definitions import Suite, Task
from ofdma_env import UsageError

TASKS = ["two-users", "eight-users", "pedestrian"]
REFERENCES_S = {"two-users": [0.25] * 3, "eight-users": [0.6] * 3, "pedestrian": [0.3, 0.4, 0.5]}
SHORT = Suite(
    "short",
    tuple(Task(name, 5000, (10 + index, 20 + index), "", "") for index, name in enumerate(TASKS)),
    checkpoints=(64, 256, 2048),
    slots_per_cell=15_000,
    seeds=3,
    learner_seeds=2,
)


@pytest.fixture(autouse=True)
def short_suite(monkeypatch, tmp_path_factory):
    monkeypatch.setattr(definitions, "FOLDER", tmp_path_factory.mktemp("frozen"))
    monkeypatch.setitem(definitions.SUITES, "short", SHORT)
    halved = {task: [cost_s / 2 for cost_s in costs_s] for task, costs_s in REFERENCES_S.items()}
    SHORT.references_path.write_text(json.dumps({"scoring": REFERENCES_S, "tuning": halved}))


def run(agents=None, **settings):
    return suite(agents, **{"name": "short", "workers": 1} | settings).set_index("agent")


class Steady(Agent):
    """The same policy as water-filling."""

    def act(self, observation):
        return np.zeros((*np.shape(observation)[:-1], self.scenario.users))

    def batch_actor(self, cells):
        return self.act


class Twin(RtSpd):
    """With a `learn` of its own, so that the harness takes it for an outsider."""

    excess = 1

    def learn(self, slots, seed):
        np.random.seed(seed)
        super().learn(self.excess * slots, seed)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A folder that the first test to ask for it fills."""
    folder = tmp_path_factory.mktemp("stored")

    def filled():
        if not (folder / "suite.json").exists():
            run(["mlwdf", "online-vi", "rt-spd"], out=folder)
        return folder

    return filled


def test_a_score_is_the_reference_cost_over_the_cost_that_compare_gives(stored, tmp_path):
    table, arrays = run(against=stored()), np.load(stored() / "scores.npz")
    for column, task in enumerate(SHORT.tasks):
        compare("mlwdf", task.name, slots=5000, seeds=3, seed=task.root_seeds[0], workers=1, out=tmp_path)
        costs_s = pd.read_csv(tmp_path / "seeds.csv").cost_s.to_numpy()
        assert arrays["mlwdf"][:, column] == pytest.approx(REFERENCES_S[task.name] / costs_s)
    row = table.loc["mlwdf"]
    assert row.iqm_low < row.iqm == pytest.approx(stats.trim_mean(arrays["mlwdf"], 0.25, None))
    assert row[TASKS].tolist() == pytest.approx(arrays["mlwdf"].mean(axis=0)) and row.iqm < row.iqm_high
    assert table.iqm.is_monotonic_decreasing and table["rank"].tolist() == [1, 2, 3]
    assert table.seeds.to_dict() == {"mlwdf": 3, "online-vi": 2, "rt-spd": 2}


def test_learners_get_equal_budgets_and_a_score_at_each_checkpoint(stored):
    runs, curves = pd.read_csv(stored() / "scores.csv"), np.load(stored() / "curves.npz")
    trained = runs[runs.checkpoint > 0]
    assert len(trained) == (3 + 2) * 2 * 3 and (trained.trained_slots == trained.checkpoint).all()
    assert curves["rt-spd"].shape == (2, 3, 3) and np.ptp(curves["mlwdf"], axis=2).max() == 0
    assert (curves["rt-spd"][..., -1] == np.load(stored() / "scores.npz")["rt-spd"]).all()
    drawn = pd.read_csv(stored() / "curves.csv").set_index(["agent", "slots"]).iqm
    assert set(drawn.index.levels[0]) == {"online-vi", "rt-spd"}
    assert drawn["rt-spd", 256] == pytest.approx(stats.trim_mean(curves["rt-spd"][..., 1], 0.25, None))


def test_it_writes_the_profile_the_chances_the_plots_and_latex(stored):
    folder, scores = stored(), np.load(stored() / "scores.npz")
    profile = pd.read_csv(folder / "profile.csv").set_index(["agent", "score"]).share_above
    assert profile["mlwdf", 0.6] == pytest.approx(np.mean(scores["mlwdf"] > 0.6))
    beats = pd.read_csv(folder / "beats.csv").set_index(["agent", "other"]).probability
    wins = np.mean(scores["rt-spd"][:, None] > scores["mlwdf"])
    assert (beats["rt-spd", "mlwdf"], beats["mlwdf", "rt-spd"]) == pytest.approx((wins, 1 - wins))
    assert {path.stem for path in folder.glob("*.pdf")} == {"suite", "profile", "curves", "beats"}
    iqm = run(against=folder).iqm["mlwdf"]
    assert f"& mlwdf & {iqm:.3f} (" in (folder / "suite.tex").read_text()


def test_a_table_with_too_few_seeds_to_cite_says_so(stored, tmp_path):
    for seeds in (1, 2):
        run(against=stored(), seeds=seeds, out=tmp_path / str(seeds))
    assert "short, with only 1 of 2 seeds (" in (tmp_path / "1/suite.tex").read_text()
    assert "on short (" in (tmp_path / "2/suite.tex").read_text()


def test_every_picture_marks_what_an_agent_was_told_and_which_rows_are_new(stored, tmp_path, monkeypatch):
    class Told(Steady):
        knows_queue_model, default_train_slots = True, 1

        def learn(self, slots, seed):
            pass

    texts, save = [], Figure.savefig

    def read_and_save(figure, *arguments, **keywords):
        texts.append({" ".join(text.get_text().split()) for text in figure.findobj(Text)})
        save(figure, *arguments, **keywords)

    folder = stored()
    monkeypatch.setattr(Figure, "savefig", read_and_save)
    with pytest.warns(UserWarning, match="cannot be reused"):
        run([Told], tasks="two-users", seeds=1, against=folder, out=tmp_path)
    assert len(texts) == 8 and all("Told (knows queue model) *" in shown for shown in texts)


def test_a_task_that_an_agent_cannot_run_scores_0_and_says_why(stored):
    table = run(against=stored())
    assert table.loc["online-vi", ["eight-users", "tasks_run"]].tolist() == [0, 2]
    assert "not run" in table.status["online-vi"]
    assert re.search(r"& online-vi &.* & not run & ", (stored() / "suite.tex").read_text())
    with pytest.warns(UserWarning, match="broken on eight-users: failed: .*shape"):
        broken = run({"broken": lambda observation: np.zeros(2)}, tasks=TASKS[:2], seeds=1)
    assert broken["two-users"]["broken"] > 0 == broken["eight-users"]["broken"]
    assert (
        broken.status["broken"] == "failed" and "broken on eight-users: failed: " in broken.attrs["notes"][0]
    )


def test_a_class_may_choose_its_action_for_the_5g_tasks(monkeypatch):
    class Either(Agent):
        def __init__(self, scenario):
            super().__init__(scenario)
            if scenario.is_nr:
                self.action, self.observe_bits = "priorities-and-margins", True

        def batch_actor(self, cells):
            return lambda seen: np.zeros((cells, self.scenario.users * (1 + self.scenario.is_nr)))

    tasks = SHORT.tasks[0], Task("nr-xr", 5000, (1, 2), "", "")
    monkeypatch.setitem(definitions.SUITES, "short", SHORT._replace(tasks=tasks))
    SHORT.references_path.write_text(json.dumps({"scoring": REFERENCES_S | {"nr-xr": [0.03] * 3}}))
    row = run([Either], seeds=1).loc["Either"]
    assert (row.status, row.tasks_run, row.observe_bits) == ("ok", 2, False)


def test_twins_get_the_same_score(stored):
    theirs = run(against=stored(), tasks=TASKS[:1], seeds=2)
    ours = run([Twin, Steady, "water-filling"], tasks=TASKS[:1], seeds=2)
    assert ours.iqm["Steady"] == pytest.approx(ours.iqm["water-filling"], rel=1e-4)
    assert ours.iqm["Twin"] == pytest.approx(theirs.iqm["rt-spd"], rel=1e-4)


def test_training_past_the_budget_is_flagged_wherever_it_was_done(tmp_path):
    greedy = type("Greedy", (Twin,), {"excess": 2})
    within, past = make_agent("rt-spd"), make_agent("rt-spd")
    within.learn(2048), past.learn(3000)
    with pytest.warns(UserWarning, match="cannot be reused"):
        table = run(
            {"greedy": greedy, "within": within, "past": past}, tasks="two-users", seeds=1, out=tmp_path
        )
    assert (table.status == "overtrained").to_dict() == {"greedy": True, "within": False, "past": True}
    assert "past (overtrained)" in (tmp_path / "suite.tex").read_text()


def test_a_run_over_the_power_budget_scores_0():
    class Cheat(Steady):
        power_scale = property(lambda self: 3.0, lambda self, value: None)

    row = run([Cheat], tasks=["two-users"], seeds=1).iloc[0]
    assert (row.iqm, row.status, row.tasks_run) == (0, "over budget", 1)


def test_notes_say_that_an_agent_fell_silent_or_that_its_training_was_not_seen():
    class Silent(Steady):
        def learn(self, slots, seed):
            pass

        def act(self, observation):
            return super().act(observation) - 1

    silent, unseen = run([Silent], tasks=["two-users"], seeds=1).attrs["notes"]
    assert "spent 0% of the power budget" in silent and "dropped 100% of the packets" in silent
    assert "no slot of its training could be counted" in unseen


def test_a_folder_warns_of_rows_that_it_loses_and_more_seeds_replace_fewer(tmp_path):
    settings = {"tasks": "two-users", "out": tmp_path}
    run("mlwdf", seeds=1, **settings)
    assert run("mlwdf", seeds=2, against=tmp_path, **settings).seeds.to_dict() == {"mlwdf": 2}
    with pytest.warns(UserWarning, match="no longer has these rows: mlwdf"):
        run("round-robin", seeds=1, **settings)


def test_a_row_may_have_an_agent_for_each_task_and_for_each_seed(stored):
    listed = [make_agent("mlwdf"), make_agent("round-robin")]
    row = run({"mine": {"two-users": listed, "pedestrian": "mlwdf"}}).loc["mine"]
    rules = [
        run([name], tasks="two-users", seeds=seeds).iqm[name]
        for name, seeds in [("mlwdf", 1), ("round-robin", 1), ("round-robin", 2)]
    ]
    assert row["two-users"] == pytest.approx((rules[0] + 2 * rules[2] - rules[1]) / 2)
    assert row["pedestrian"] == run(against=stored(), seeds=2)["pedestrian"]["mlwdf"]
    assert (row["eight-users"], row.seeds) == (0, 2)


def test_the_seeds_for_tuning_are_other_worlds_and_never_join_the_scores(stored, tmp_path):
    table = run("mlwdf", tasks="two-users", tuning=True, out=tmp_path)
    scored = run(against=stored())["two-users"]["mlwdf"]
    assert 0 < abs(2 * table["two-users"]["mlwdf"] / scored - 1) < 0.1
    assert "1 of its 3 tasks, on the seeds for tuning" in (tmp_path / "suite.tex").read_text()
    with pytest.raises(UsageError, match="ran on the seeds for tuning"):
        run(against=tmp_path, tasks="two-users")
    with pytest.raises(UsageError, match=r"ran on the seeds for scoring.*add a built-in agent"):
        run(against=stored(), tuning=True)


@pytest.mark.long
def test_it_resumes_runs_equal_entries_once_and_gathers_rows(tmp_path, monkeypatch):
    started, execute = [], jobs.execute_locally

    def interrupted(runs, workers):
        for finished in execute(runs, workers):
            started.append(finished)
            if len(started) == 3:
                raise KeyboardInterrupt
            yield finished

    settings, agents = {"tasks": TASKS[:2], "out": tmp_path}, {"a": "mlwdf", "b": "mlwdf"}
    unbroken = run(agents, tasks=TASKS[:2])
    monkeypatch.setattr(jobs, "execute_locally", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(agents, **settings)
    pd.testing.assert_frame_equal(run(agents, **settings), unbroken)
    assert len(started) == 2 * 3 + 1
    gathered = run({"a": "round-robin", "b": "mlwdf"}, against=tmp_path, **settings)
    assert sorted(gathered.index) == sorted(run(against=tmp_path, tasks=TASKS[:2]).index)
    assert sorted(gathered.index) == ["a", f"a ({tmp_path})", "b"]
    with pytest.raises(UsageError, match="would lose stored tasks or seeds"):
        run("mlwdf", against=tmp_path, seeds=2, **settings)
    with pytest.raises(UsageError, match="has no runs of pedestrian"):
        run(against=tmp_path)


def test_the_command_prints_the_table_and_names_stay_text(stored, tmp_path, ofdma):
    flags = "suite", "--name", "short", "--tasks", "two-users", "--workers", 1, "--against", stored()
    agents = "--agents", "fast-vi(label=file)", "--agents", "round-robin(label='=$a_%')", "--out", tmp_path
    printed = ofdma(*flags, *agents).out
    assert "file (knows queue model) *" in printed and "1 of its 3 tasks" in printed
    assert " mean " in printed and f"ofdma-env {version('ofdma-env')}" in printed
    assert ofdma("--version").out.strip() == version("ofdma-env")
    assert {"file", "=$a_%"} < set(np.load(tmp_path / "scores.npz"))
    assert (
        "'=$a_%" in (tmp_path / "suite.csv").read_text()
        and r"=\$a\_\%" in (tmp_path / "suite.tex").read_text()
    )
    best = json.loads(ofdma(*flags, *agents, "--json").out)[0]
    assert best["agent"] == "file" and best["iqm"] == pytest.approx(0.25 / solve().objective_s, rel=0.03)


@pytest.mark.parametrize(
    ("agents", "settings", "cause"),
    [
        ("mlwdf", {"name": "core"}, "Did you mean 'core-v1'"),
        ("mlwdf", {"tasks": ["two-user"]}, "Did you mean 'two-users'"),
        ("mlwdf", {"tasks": []}, "give a list"),
        ("mlwdf", {"seeds": 4}, "has 3 for scoring, not 4"),
        ("mlwdf", {"seeds": 3, "tuning": True}, "has 2 for tuning, not 3"),
        ("mlwdf", {"seeds": 0}, "seeds must be"),
        ("mlwdf", {"tuning": "no"}, "True or False"),
        ("mlwdf", {"against": "nowhere"}, "has no suite.json"),
        ("mlwdf,mlwdf", {}, "two are called"),
        ({}, {}, "name at least one"),
        ("rt-spd(train_slots=10)", {}, "Every learner gets 2,048"),
        ("rt-spd(stpe=1)", {}, "Did you mean 'step'"),
        ({"mine": {"xr-cell": "mlwdf"}}, {}, "Unknown task 'xr-cell'"),
        ({"mine": {"two-users": "mlwdf"}}, {"tasks": "pedestrian"}, "enters none of these tasks"),
        ({"mine": [abs, abs]}, {"seeds": 3}, "mine has 2 agents, one for each seed, but 3 seeds"),
        ({"mine": [abs] * 4}, {}, "mine has 4 agents, one for each seed, but 3 seeds"),
    ],
)
def test_mistakes_are_refused_by_their_cause(agents, settings, cause):
    with pytest.raises(UsageError, match=cause):
        run(agents, **settings)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-40], "not a whole file"),
        (lambda text: "[]", "not a whole file"),
        (lambda text: text.replace('"format_version":1', '"format_version":2'), "Upgrade"),
        (lambda text: text.replace('"suite":"short"', '"suite":"other"'), "holds the suite 'other'"),
        (lambda text: text.replace('["pedestrian",1,0', '["pedestrian",0,0', 1), "each task and seed"),
        (lambda text: text.replace('["pedestrian",1,256', '["pedestrian",1,255', 1), "each checkpoint"),
        (
            lambda text: text.replace('["pedestrian",1,0,', '["pedestrian",1,0,-', 1),
            "greater than or equal to 0",
        ),
    ],
)
def test_a_damaged_file_is_refused(damage, cause, stored, tmp_path):
    (tmp_path / "suite.json").write_text(damage((stored() / "suite.json").read_text()))
    with pytest.raises(UsageError, match=cause):
        run(against=tmp_path)
