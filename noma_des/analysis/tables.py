"""The log's events as pandas tables."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.arrays import SparseArray

from noma_des.analysis.bins import Columns
from noma_des.analysis.cells import Mobility
from noma_des.analysis.delay_parts import PARTS, DelayParts
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.messages import Messages
from noma_des.eventlog import BLOCK_OUTCOMES, DELIVERED, OUTCOMES, QUEUED, SENDER_COLUMNS
from noma_des.eventlog.recording import Recording

MOST_DENSE_VALUES = 10_000_000


def by_tti_and_user(run: Measurement, by_seat: NDArray[Any]) -> pd.DataFrame:
    """A user has 0 while it is away. Where many come and go, the columns store only their stays."""
    roster = run.roster
    if np.array_equal(roster.seat, np.arange(by_seat.shape[1])):
        return pd.DataFrame(by_seat, copy=True).rename_axis(index="tti", columns="user")
    from scipy.sparse import csc_array  # slow to import, and seldom needed

    stays = zip(*run.stays.tolist(), roster.seat.tolist(), strict=True)
    values = np.concatenate([by_seat[:0, 0], *(by_seat[first:end, seat] for first, end, seat in stays)])
    ends = np.cumsum(lengths := run.stays[1] - run.stays[0])
    ttis = np.arange(len(values)) + (run.stays[1] - ends).repeat(lengths)
    matrix = csc_array((values, ttis, np.append(0, ends)), shape=(run.end_tti, roster.users))
    if run.end_tti * roster.users <= MOST_DENSE_VALUES:
        table = pd.DataFrame(matrix.toarray(), copy=False)
    else:  # built by hand, since pandas would fill a whole table's gaps with NaN
        sparse = SparseArray.from_spmatrix  # type: ignore[attr-defined]
        columns = (sparse(matrix[:, user : user + 1]) for user in range(roster.users))
        table = pd.DataFrame(dict(enumerate(columns)), copy=False)
    return table.rename_axis(index="tti", columns="user")


def of_columns(columns: Columns, index: str | None = None) -> pd.DataFrame:
    texts = {key: column.tolist() for key, column in columns.items() if column.dtype == object}
    return pd.DataFrame(columns | texts).rename_axis(index=index)


def of_groups(rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
    known = {
        name: {key: np.nan if value is None else value for key, value in row.items()}
        for name, row in rows.items()
    }
    return pd.DataFrame.from_dict(known, orient="index").rename_axis(index="group")


def order_of_packets(run: Measurement) -> NDArray[np.int64]:
    """The log's row for each row of the table."""
    return np.lexsort((run.log.packets["user"], run.log.packets["arrival_ns"]))


def packets(run: Measurement) -> pd.DataFrame:
    """Built a column at a time, with few copies: a long run has millions of packets."""
    columns, roster = run.log.packets, run.roster
    order = order_of_packets(run)
    outcome, names = columns["outcome"][order], pd.Categorical([kind.name for kind in roster.kinds])

    def seconds(time_ns: Any, is_known: Any) -> Any:
        return np.divide(time_ns[order], 1e9, out=np.full(len(order), np.nan), where=is_known)

    table = {
        "user": columns["user"][order].astype(np.int64),
        "arrival_s": seconds(columns["arrival_ns"], True),
        "size_bytes": columns["size_bytes"][order],
        "delivered_s": seconds(columns["ended_ns"], outcome == DELIVERED),
        "outcome": pd.Categorical.from_codes(outcome, pd.Index(OUTCOMES)),
        "delay_s": seconds(columns["ended_ns"] - columns["arrival_ns"], outcome == DELIVERED),
        "ended_s": seconds(columns["ended_ns"], outcome != QUEUED),
        "message": columns["message"][order],
        "flow": names[roster.kind[roster.flow_of(columns["user"], columns["flow"])[order]]],
    }
    if (
        any(kind.has_transport or kind.traffic.get("ecn") for kind in roster.kinds)
        or columns["is_marked"].any()
    ):
        table |= {key: columns[key][order] for key in ("is_marked", "is_duplicate")}
    return pd.DataFrame(table, copy=False)


def delays(run: Measurement, parts: DelayParts) -> pd.DataFrame:
    order = order_of_packets(run)
    index = np.flatnonzero(run.log.packets["outcome"][order] == DELIVERED)
    found = parts.of_packets(order[index]) if len(index) else {}
    columns = {part: found.pop(part) / 1e9 if part in found else np.zeros(len(index)) for part in PARTS}
    return pd.DataFrame(columns, pd.Index(index), copy=False)


def messages(run: Measurement, sent: Messages) -> pd.DataFrame:
    roster, names = run.roster, pd.Categorical([kind.name for kind in run.roster.kinds])
    sent = sent.at(sent.sent_ns.argsort(kind="stable"))
    outcome = np.select([sent.is_whole, sent.is_lost], [1, 2], 0)
    return pd.DataFrame(
        {
            "user": roster.user[sent.flow],
            "flow": names[roster.kind[sent.flow]],
            "message": sent.number,
            "size_bytes": sent.size_bytes,
            "sent_s": sent.sent_ns / 1e9,
            "delivered_s": np.where(sent.is_whole, sent.ended_ns / 1e9, np.nan),
            "delay_s": np.where(sent.is_whole, (sent.ended_ns - sent.sent_ns) / 1e9, np.nan),
            "outcome": pd.Categorical.from_codes(outcome, pd.Index(["queued", "delivered", "lost"])),
        },
        copy=False,
    )


def grants(log: Recording) -> pd.DataFrame:
    columns = log.grants()
    cell = columns.pop("cell")
    return pd.DataFrame(columns | ({"cell": cell} if log.start["cells"] > 1 else {}), copy=False)


def blocks(log: Recording) -> pd.DataFrame:
    table = pd.DataFrame(log.blocks(), copy=False)
    table["mcs"] = table["mcs"].where(table["mcs"] >= 0).astype("Int64")
    table["outcome"] = pd.Categorical.from_codes(table["outcome"], pd.Index(BLOCK_OUTCOMES))
    return table if log.start["cells"] > 1 else table.drop(columns="cell")


def senders(run: Measurement) -> pd.DataFrame:
    columns, roster = run.log.senders, run.roster
    names = pd.Categorical([kind.name for kind in roster.kinds])
    table = {
        "time_s": columns["time_ns"] / 1e9,
        "user": columns["user"].astype(np.int64),
        "flow": names[roster.kind[roster.flow_of(columns["user"], columns["flow"])]],
    }
    counts = dict.fromkeys(("in_flight", "lost_segments", "timeouts"), np.int64)
    table |= {key: columns[key].astype(counts.get(key, float)) for key in SENDER_COLUMNS}
    return pd.DataFrame(table).replace({"pacing_rate": 0}, np.nan)


def handovers(mobility: Mobility) -> pd.DataFrame:
    each = mobility.handovers
    return pd.DataFrame(
        {
            "time_s": each.time_ns / 1e9,
            "user": each.user,
            "from_cell": each.from_cell,
            "to_cell": each.to_cell,
            "is_ping_pong": each.ping_pong > 0,
            "interruption_s": (each.end_ns - each.time_ns) / 1e9,
            "delay_max_s": mobility.worst_delays_s(),
        }
    )


def positions(log: Recording) -> pd.DataFrame:
    events = log.events["positions"]

    def column(key: str, kind: type) -> NDArray[Any]:
        return np.concatenate([np.zeros(0, kind), *(np.asarray(event[key], kind) for event in events)])

    times_s = np.array([event["tti"] * log.tti_ns / 1e9 for event in events])
    table = {"time_s": times_s.repeat([len(event["user"]) for event in events]), "user": column("user", int)}
    table |= {"x_m": column("x_m", float), "y_m": column("y_m", float)}
    with np.errstate(divide="ignore"):  # a measured link may carry nothing
        table["mean_snr_db"] = 10 * np.log10(column("mean_snr", float))
    return pd.DataFrame(table | ({"cell": column("cell", int)} if log.start["cells"] > 1 else {}))


def records(run: Measurement, name: str) -> pd.DataFrame:
    roster, rows = run.roster, []
    for event in run.log.events["record"]:
        if event["name"] != name:
            continue
        if "user" not in event:  # a policy's
            if event["tti"] < run.end_tti:
                rows.append({key: event[key] for key in ("time_s", "tti", "cell")} | event["fields"])
        elif event["user"] < roster.users:
            row = {"time_s": event["time_s"], "user": event["user"]}
            if not roster.is_alone.all():
                row["flow"] = roster.kinds[roster.kind[roster.flow_of(event["user"], event["flow"])]].name
            rows.append(row | event["fields"])
    return pd.DataFrame(rows, columns=None if rows else ["time_s", "user"])
