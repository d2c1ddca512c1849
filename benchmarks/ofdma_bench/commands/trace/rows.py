"""Whose each row of a table is, and which subband's."""

from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_env.traces.survey import TableSurvey

_OTHER_IDS: dict[str | None, str] = {
    "user": "it is named like ids, but they follow one another in time",
    "destination": "each address may be a user",
}


def choose_subbands(reading: Reading, table: TableSurvey) -> None:
    if any(column.role == "gain" for column in table.columns):
        named = [one for one in table.columns if one.role == "subband" and one.position not in table.taken]
        varying = [one for one in named if table.count_distinct(one.position) > 1]
        reading.choose(*(Option({"subband_column": one.name}, "by name") for one in varying))


def choose_users(reading: Reading, table: TableSurvey) -> None:
    """A name alone makes no users: their rows must also mingle in time."""
    if "user" in str(reading.settings.get("axes")):
        return
    ranked = [
        Option({"user_column": table.columns[one].name}, "it looks like the users' ids") for one in table.ids
    ]
    share_times = table.ids and table.clocks and 2 * len(set(table.clocks[0].readings)) <= table.rows
    if not share_times:
        ranked.append(Option({"user_column": None}, "all rows may be one recording"))
    for column in table.columns:
        is_free = column.role in _OTHER_IDS and column.position not in (*table.ids, *table.taken)
        if is_free and 1 < table.count_distinct(column.position) < table.rows:
            ranked.append(Option({"user_column": column.name}, _OTHER_IDS[column.role]))
    reading.choose(*ranked)
