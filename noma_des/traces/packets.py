"""Packets as a file lists them, and the choice among them by address."""

from dataclasses import dataclass
from ipaddress import ip_address

import numpy as np
from numpy.typing import NDArray

from noma_des.core.words import counted
from noma_des.traces.file import TraceFile, quote

ENDS = ("destination", "source")  # the options that filter
Address = bytes | str  # a packed IP address, or else a name in lower case; empty if there is none


@dataclass(frozen=True)
class ListedPackets:
    format: str
    time_ns: NDArray[np.int64]
    absolute: bool  # whether the times are still to be counted from the first packet kept
    size_bytes: NDArray[np.int64]
    addresses: list[Address]
    ends: dict[str, NDArray[np.int64]]  # "source" and "destination", if known, as indices into `addresses`


def parse_address(text: str) -> Address:
    try:
        return ip_address(text.strip()).packed
    except ValueError:
        return text.strip().casefold()


def index_addresses(cells: list[str], known: dict[Address, int]) -> NDArray[np.int64]:
    indices: dict[str, int] = {}
    for cell in cells:
        if cell not in indices:
            indices[cell] = known.setdefault(parse_address(cell), len(known))
    return np.array([indices[cell] for cell in cells], dtype=np.int64)


def select(file: TraceFile, packets: ListedPackets) -> NDArray[np.bool_]:
    """Which packets have the wanted source and destination."""
    keep = np.ones(len(packets.time_ns), dtype=np.bool_)
    filters = {end: file.options[end] for end in ENDS if end in file.options}
    for end, text in filters.items():
        if end not in packets.ends:
            file.refuse_options(f"the file has no single column of {end} addresses", end)
        address = parse_address(text)
        index = packets.addresses.index(address) if address and address in packets.addresses else -1
        matches = keep & (packets.ends[end] == index)
        if not matches.any():
            busiest = ", ".join(_busiest(packets, end, keep)) or "none"
            raise file.error(f"no packet has the {end} {quote(text)}. The busiest are: {busiest}.")
        keep = matches
    if filters:
        rule = " and ".join(f"{end} {quote(text)}" for end, text in filters.items())
        file.note(
            f"Kept {counted(int(keep.sum()), 'packet')} with {rule}, and left out {int((~keep).sum()):,}."
        )
    elif _has_both_directions(packets):
        file.warn(
            "Both directions are mixed, and all is played as downlink. To keep one, set destination; "
            f"the busiest is {_busiest(packets, 'destination', keep)[0]}."
        )
    return keep


def _busiest(packets: ListedPackets, end: str, among: NDArray[np.bool_]) -> list[str]:
    totals = np.bincount(packets.ends[end][among], weights=packets.size_bytes[among] + 1e-9)
    top = [packets.addresses[index] for index in np.argsort(-totals, kind="stable")[:4] if totals[index]]
    return [str(ip_address(name)) if isinstance(name, bytes) else quote(name) for name in top if name][:3]


def _has_both_directions(packets: ListedPackets) -> bool:
    if len(packets.ends) < 2:
        return False
    source, destination, count = packets.ends["source"], packets.ends["destination"], len(packets.addresses)
    forth = np.unique((source * count + destination)[source < destination])
    back = np.unique((destination * count + source)[source > destination])
    return bool(np.intersect1d(forth, back, assume_unique=True).size)
