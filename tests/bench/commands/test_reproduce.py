import numpy as np
import pandas as pd
import pytest

from ofdma_bench.commands import reproduce


@pytest.mark.long
def test_reproduce_writes_each_figure_with_its_numbers(ofdma, tmp_path, monkeypatch):
    lengths = dict.fromkeys(reproduce.QUICK.train_slots, 3000)
    tiny = reproduce.Effort(2, 3000, [33], [4], 5000, lengths, {"fast-vi": [10, 1000]})
    monkeypatch.setattr(reproduce, "QUICK", tiny)
    printed = ofdma("reproduce", "--quick", "--workers", 1, "--out", tmp_path).out.split()
    assert len(printed) == 5 and printed[0].endswith("fig3_delay_vs_snr.png")
    assert [picture.with_suffix(".csv").exists() for picture in tmp_path.glob("*.png")] == [True] * 5
    assert "mlwdf" in pd.read_csv(tmp_path / "fig3_gains_db.csv").agent.tolist()
    figure_3 = pd.read_csv(tmp_path / "fig3_delay_vs_snr.csv").set_index("agent")
    assert figure_3.backlog["optimum"] == pytest.approx(5.05, rel=0.01)


def test_a_gain_in_db_is_how_far_a_curve_is_shifted():
    shifts_db = {"optimum": 0, "near": 1.4, "far": 8.9, "beyond the last SNR": 9.1}
    rows = [
        {"snr_db": snr_db, "agent": agent, "backlog": 0.9 ** (snr_db - shift_db)}
        for snr_db in range(27, 43, 3)
        for agent, shift_db in shifts_db.items()
    ]
    gains = reproduce.gains_db(pd.DataFrame(rows), 33)
    assert gains.agent.tolist() == list(shifts_db)[1:]
    np.testing.assert_allclose(gains.gain_db, [1.4, 8.9, np.nan])
