"""Whose each row of a table is, and which subband's."""

from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_env.engine import Clock, TableSurvey


def choose_subbands(reading: Reading, table: TableSurvey) -> None:
    if any(column.role == "gain" for column in table.columns):
        named = [table.columns[position].name for position in table.varying("subband")]
        reading.choose(*(Option({"subband_column": name}, "by name") for name in named))


def choose_users(reading: Reading, table: TableSurvey, clock: Clock | None) -> None:
    """A name alone makes no users: their rows must also mingle in time."""

    def options(positions: list[int], reason: str) -> list[Option]:
        return [Option({"user_column": table.columns[one].name}, reason) for one in positions]

    if "user" in str(reading.settings.get("axes")):
        return
    likely = table.ids(clock)
    named = [position for position in table.varying("user") if position not in likely]
    ranked = options(likely, "it looks like the users' ids")
    if not (likely and clock and 2 * len(set(clock.readings)) <= table.rows):
        ranked.append(Option({"user_column": None}, "all rows may be one recording"))
    ranked += options(named, "it is named like ids, but they follow one another in time")
    reading.choose(
        *ranked,
        *options(
            [one for one in table.varying("destination") if one not in likely], "each address may be a user"
        ),
    )
