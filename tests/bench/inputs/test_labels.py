import pytest

from ofdma_agents import make_agent
from ofdma_bench import compare


@pytest.mark.parametrize(
    ("name", "options", "label"),
    [
        ("fast-vi", {"table": "joint"}, "FastVI"),
        ("fast-vi", {"table": "per-user"}, "FastVI"),
        ("ppo", {"per_user": False}, "Ppo"),
        ("td3", {"per_user": False}, "Td3"),
    ],
)
def test_an_objects_row_has_its_released_name(name, options, label):
    table = compare([make_agent(name, **options)], seeds=1, slots=200, workers=1)
    assert table["agent"].tolist() == [label]
