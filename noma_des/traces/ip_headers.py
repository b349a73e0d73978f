"""The IP addresses in a captured frame, which may be cut short anywhere after them."""

# Link types of the pcap format. For each: where its EtherType is, and where its payload starts.
_WITH_ETHERTYPE = {1: (12, 14), 113: (14, 16), 276: (0, 20)}  # Ethernet, Linux cooked 1 and 2
_BEFORE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # loopback, raw IP
KNOWN_LINKS = {*_WITH_ETHERTYPE, *_BEFORE_IP}

_IP = (b"\x08\x00", b"\x86\xdd")
_VLAN = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_MPLS = (b"\x88\x47", b"\x88\x48")
_PPPOE = b"\x88\x64"
_PPP_IP = (b"\x00\x21", b"\x00\x57")


def ip_addresses(link: int, frame: bytes) -> tuple[bytes, bytes]:
    """The packed source and destination of the outermost IP header; empty if the frame shows none."""
    start = _ip_start(link, frame)
    if start is not None and len(frame) >= start + 20:
        version = frame[start] >> 4
        if version == 4:
            return frame[start + 12 : start + 16], frame[start + 16 : start + 20]
        if version == 6 and len(frame) >= start + 40:
            return frame[start + 8 : start + 24], frame[start + 24 : start + 40]
    return b"", b""


def _ip_start(link: int, frame: bytes) -> int | None:
    if link not in _WITH_ETHERTYPE:
        return _BEFORE_IP.get(link)
    at, start = _WITH_ETHERTYPE[link]
    ethertype = frame[at : at + 2]
    while ethertype in _VLAN:
        ethertype, start = frame[start + 2 : start + 4], start + 4
    if ethertype in _IP:
        return start
    if ethertype == _PPPOE and frame[start + 6 : start + 8] in _PPP_IP:
        return start + 8
    if ethertype in _MPLS:
        return next(
            (at + 2 for at in range(start + 2, len(frame), 4) if frame[at] & 1), None
        )  # the last label
    return None
