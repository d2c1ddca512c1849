import itertools

import numpy as np
import pytest
import reference
from helpers import measure
from scipy import stats

from ofdma_agents import best_mean_reward, make_agent, solve
from ofdma_agents.exact import solver, stored
from ofdma_agents.exact.joint_solver import JointSolver
from ofdma_agents.exact.ship import SOLVABLE
from ofdma_agents.exact.sorted_chain import SortedChain
from ofdma_agents.exact.sorted_solver import SortedSolver
from ofdma_agents.exact.stored import SHIPPED, shipped_files
from ofdma_agents.mdp.departures import new_departures, set_mean_departures
from ofdma_agents.mdp.sorted_service import list_outcomes, new_outcomes
from ofdma_agents.mdp.sorted_states import one_arrival_matrix, sorted_states, state_number, state_numbers
from ofdma_bench import compare
from ofdma_env import load_scenario
from ofdma_env.jit.cache import entry_path
from ofdma_env.jit.kernels import kernel


def quiet(status):
    pass


@pytest.mark.parametrize(("users", "buffer"), [(1, 3), (2, 1), (3, 4), (5, 2)])
def test_the_tables_lead_where_sorting_does(users, buffer):
    states = sorted_states(users, buffer)
    number = {tuple(lengths): state for state, lengths in enumerate(states.lengths.tolist())}
    arrivals = one_arrival_matrix(users, buffer).toarray()
    assert len(number) == len(states.lengths) and number[(0,) * users] == 0
    for queued in np.array(list(itertools.product(range(buffer + 1), repeat=users))):
        state, expected = number[tuple(sorted(queued))], np.zeros(len(number))
        assert state_numbers(states, queued) == state_number(states, queued) == state
        for user, packet in enumerate(np.eye(users, dtype=int)):
            expected[number[tuple(sorted(np.minimum(queued + packet, buffer)))]] += 1 / users
            if queued[user]:
                assert states.shorter[state, queued[user]] == number[tuple(sorted(queued - packet))]
        assert arrivals[state] == pytest.approx(expected)


def departure_law(queued, means, most):
    """P(min(queued, Poisson) = d) for d up to `most`, along a new last axis."""
    counts, last = np.arange(most + 1), np.minimum(queued, most)[..., None]
    means = np.asarray(means)[..., None]
    return np.where(counts == last, stats.poisson.sf(counts - 1, means), stats.poisson.pmf(counts, means)) * (
        counts <= last
    )


@kernel
def add_outcomes(outcomes, states, departures, state, total, repeats):
    for _ in range(repeats):
        for i in range(list_outcomes(outcomes, states, departures, state)):
            total[outcomes.state[i]] += outcomes.chance[i] / repeats


@pytest.mark.parametrize("least_chance", [1e-5, 0.02, 0.6])
def test_merging_unlikely_outcomes_leaves_their_law(least_chance):
    states, queued, means = sorted_states(4, 4), np.array([4, 0, 2, 4]), [0.3, 1.0, 2.5, 1.2]
    departures = new_departures(np.zeros(4, int), 4)
    departures.queued[:] = queued
    for user, mean in enumerate(means):
        set_mean_departures(departures, user, mean)
    found, exact = np.zeros((2, len(states.lengths)))
    add_outcomes(
        new_outcomes(4, least_chance), states, departures, state_numbers(states, queued), found, 10**5
    )
    law = departure_law(queued, means, 4)
    for left in itertools.product(*map(range, queued + 1)):
        exact[state_numbers(states, queued - left)] += law[range(4), left].prod()
    assert found.sum() == pytest.approx(1)
    assert (np.abs(found - exact) <= 5 * np.sqrt(exact * min(4 * least_chance, 1) / 10**5) + 1e-9).all()


@pytest.mark.parametrize(("scenario", "cost", "drop_rate", "price"), reference.EQUAL_USERS)
def test_equal_users_match_the_reference(scenario, cost, drop_rate, price):
    best = solve(scenario)
    assert 20 * best.objective_s == pytest.approx(cost, rel=0.01)
    assert best.drop_rate == pytest.approx(drop_rate, rel=0.1)
    assert best.power_price == pytest.approx(price, rel=0.03)
    assert 0 < best.gap_bound < 0.005 and best.power_ratio == pytest.approx(1, abs=1e-3)
    totals = best.sorted_states.sum(1) if scenario.users > 3 else np.indices(best.potential.shape).sum(0)
    assert (best.stationary_law * totals).sum() == pytest.approx(best.backlog, rel=1e-5)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"users": 3, "buffer": 4, "packet_bits": 8e5, "snr_db": 13, "drop_penalty_s": 0.3},
        {"users": 3, "buffer": 4, "packet_bits": 319_488, "snr_db": -2},
        {"users": 3, "buffer": 3, "subbands": 2, "arrival_rate": 300, "packet_bits": 6e4, "snr_db": 13},
    ],
    ids=["two", "three", "overloaded", "bursts"],
)
def test_it_agrees_with_the_joint_solver(fields):
    scenario = load_scenario(**fields)
    ours, joint = SortedSolver(scenario, None, quiet).run(), JointSolver(scenario, "best", None, quiet).run()
    assert ours.objective_s == pytest.approx(joint.objective_s, rel=ours.gap_bound + joint.gap_bound)
    assert ours.power_price == pytest.approx(joint.power_price, rel=0.03)
    assert np.abs(ours.stationary_law - joint.stationary_law).sum() < 0.05
    assert np.abs(ours.potential - joint.potential).max() < 0.03 * joint.potential.max()


@pytest.mark.slow
def test_an_overloaded_cell_spends_its_budget():
    best = solve(load_scenario("eight-users", users=4, snr_db=4))
    assert best.power_ratio == pytest.approx(1, abs=1e-3) and best.gap_bound < 0.005
    assert 0.1 < best.drop_rate < 0.2


_MISSES_A_ROTATION = pytest.mark.xfail(reason="docs/solver.md gives the loss", strict=True)
MOST_DEPARTURES = 4  # of one user in a slot; more count as this many, on both sides


def slot_costs_s(scenario, after_service, price, queued, gains, owners, powers=None):
    """price·power + E[U] for each row of `owners`: at the given powers, or the best on a grid of levels."""
    subbands, rows = range(scenario.subbands), np.arange(len(owners))[:, None]
    # A user stands at the place of its first subband.
    holds = (owners[:, :, None] == owners[:, None]) & (
        (owners[:, :, None] == owners[:, None]).argmax(axis=1)[:, None] == np.array(subbands)[:, None]
    )
    counts = np.array(list(itertools.product(range(MOST_DEPARTURES + 1), repeat=scenario.subbands)))
    after = np.maximum(queued - counts @ np.eye(scenario.users, dtype=int)[owners], 0)
    values = after_service[state_numbers(sorted_states(scenario.users, scenario.buffer), after)]
    values = values.reshape(len(owners), *[MOST_DEPARTURES + 1] * scenario.subbands)
    own_gains, levels = gains[owners, subbands], np.append(0, np.geomspace(0.5, 200, 120))
    trials = np.maximum(levels[:, None] - 1 / own_gains[:, None], 0) if powers is None else powers[None, None]
    nats = np.einsum("apn,agn->apg", holds, np.log1p(trials * own_gains[:, None]))
    laws = departure_law(
        queued[owners][..., None], nats * scenario.bits_per_nat / scenario.packet_bits, MOST_DEPARTURES
    )
    paid_s, chosen = price * np.einsum("apn,agn->apg", holds, trials), np.zeros(owners.shape, int)
    for place in [*subbands] * 4:
        given = np.moveaxis(values, place + 1, 1)
        for other in (other for other in reversed(subbands) if other != place):
            given = np.einsum("a...d,ad->a...", given, laws[rows[:, 0], other, chosen[:, other]])
        costs_s = paid_s[:, place] + np.einsum("agd,ad->ag", laws[:, place], given)
        chosen[:, place] = costs_s.argmin(axis=1)
    return costs_s.min(axis=1) + paid_s[rows, subbands, chosen][:, :-1].sum(axis=1)


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("eight-users", 8),
        pytest.param("eight-users", 300, marks=pytest.mark.slow),
        pytest.param("eight-users-penalty", 300, marks=(pytest.mark.slow, _MISSES_A_ROTATION)),
    ],
)
def test_the_search_for_a_slots_action_is_as_good_as_brute_force(name, samples):
    scenario, best, agent = load_scenario(name), solve(name), make_agent("optimal", name)
    after_service = SortedChain(scenario, list(range(8))).after_service(best.potential)
    rng, excess_s = np.random.default_rng(0), []
    likely = best.stationary_law * (best.sorted_states.sum(axis=1) > 0)
    for lengths in rng.choice(best.sorted_states, samples, p=likely / likely.sum()):
        queued, gains = rng.permutation(lengths).astype(int), rng.exponential(size=(8, 4)).astype(np.float32)
        action = agent.act({"csi": gains, "qsi": queued, "age": np.ones(8)})
        slot = scenario, after_service, best.power_price, queued, gains
        every = np.array(list(itertools.product(np.flatnonzero(queued), repeat=4)))
        ours_s = slot_costs_s(*slot, np.maximum(action["assignment"], 0)[None], action["power"])
        excess_s.append(ours_s[0] - slot_costs_s(*slot, every).min())
    shares = np.array(excess_s) / best.objective_s
    print(f"mean excess {shares.mean():.5%}, from {shares.min():.4%} to {shares.max():.4%}")
    assert shares.mean() < 2e-4 and shares.min() > -1e-3  # the grid makes brute force slightly worse


def test_the_search_passes_subbands_along_a_chain():
    """No single move or swap improves on [0, 1, 2, 7], which brute force beats by 12% of the objective."""
    gains, queued = np.full((8, 4), 0.1, np.float32), np.array([2, 1, 2, 2, 0, 0, 0, 1])
    gains[:3] = [1, 0.6, 0.1, 1], [0.2, 1.7, 0.2, 0.02], [0.2, 1, 5.2, 0.4]
    gains[[3, 7]] = [0.6, 0.3, 0.02, 0.7], [0.1, 2.6, 1, 1.4]
    agent = make_agent("optimal", "eight-users-penalty")
    assert agent.act({"csi": gains, "qsi": queued, "age": np.ones(8)})["assignment"].tolist() == [0, 7, 2, 0]


@pytest.mark.parametrize("name", SOLVABLE)
def test_named_scenarios_need_no_solving_and_one_more_sweep_confirms_them(name, monkeypatch, tmp_path):
    monkeypatch.setenv("OFDMA_CACHE_DIR", str(tmp_path))
    compute, scenario = solver.compute, load_scenario(name)
    monkeypatch.delattr(solver, "compute")
    assert best_mean_reward(name) < 0
    for price in shipped_files(name):
        best = solve(name, price=price)
        if not best.sorted_states.size:
            assert best.figures() == pytest.approx(
                compute(scenario, "best", price, quiet).figures(), rel=1e-3
            )
            continue
        chain, samples = SortedChain(scenario, list(range(8))), 2 + (best.stationary_law * 2**17).astype(int)
        fresh = chain.evaluate(chain.improve(best.potential, best.power_price, samples, key=99), None)
        cost_s = fresh.objective_s + best.power_price * fresh.power
        assert cost_s == pytest.approx(-best.mean_reward, abs=0.005 * best.objective_s)
        assert fresh.power / scenario.power_budget == pytest.approx(best.power_ratio, abs=0.01)


def test_nothing_else_is_shipped():
    assert set(SHIPPED.iterdir()) == {path for name in SOLVABLE for path in shipped_files(name).values()}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVABLE)
def test_solving_anew_gives_the_shipped_figures(name):
    for price in shipped_files(name):
        anew = solver.compute(load_scenario(name), "best", price, quiet)
        assert anew.objective_s == pytest.approx(solve(name, price=price).objective_s, rel=1e-3)


@pytest.mark.long
def test_the_gap_of_eight_users_agrees_with_plain_simulation():
    rows = compare(["optimal", "water-filling"], "eight-users-penalty", slots=60_000, seeds=3, workers=1)
    assert rows.agent[0] == "optimal" and abs(rows.gap[0]) < 0.004
    agent, best = make_agent("water-filling", "eight-users-penalty"), solve("eight-users-penalty")
    agent.power_scale = rows.power_scale[1]
    plain = measure(agent, agent.scenario, 5, 8_000_000)
    cost_s = plain["objective_s"] + best.power_price * agent.scenario.power_budget * (
        plain["power_ratio"] - 1
    )
    assert rows.cost_s[1] == pytest.approx(cost_s, abs=rows.cost_s_ci[1] + 0.02 * cost_s)


@pytest.mark.long
def test_a_comparison_does_not_wait_for_a_slow_optimum_but_uses_a_cached_one(monkeypatch, tmp_path):
    # A cache of its own for solutions alone, since every agent would have to be compiled for a new one.
    monkeypatch.setattr(stored, "entry_path", lambda *key: tmp_path / entry_path(*key).name)
    settings = {"slots": 200, "seeds": 1, "train_slots": 10, "workers": 1}
    with pytest.warns(UserWarning, match="No gap for 10 users.*ofdma solve"):
        table = compare(None, load_scenario("eight-users", users=10), **settings)
    assert table.gap.isna().all() and "optimal" not in set(table.agent)

    monkeypatch.setattr("ofdma_agents.exact.scope.MOST_QUICK_SIZE", 0)
    small, other = (load_scenario("eight-users", users=users, buffer=2) for users in (4, 5))
    with pytest.warns(UserWarning, match="No gap"):
        assert compare("mlwdf", small, out=tmp_path / "out", **settings).gap.isna().all()
    solve(small)
    later = compare("mlwdf", small, out=tmp_path / "out", **settings)
    assert later.gap[0] == compare("mlwdf", small, **settings).gap[0]
    assert compare("optimal,mlwdf", other, **settings).gap.notna().all()
