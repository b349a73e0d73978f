"""What reads differently in a downlink with beams."""

from collections.abc import Iterable
from dataclasses import replace

from noma_des.eventlog.recording import Recording
from noma_des.presentation.indicators import Indicator, declared

USE_WITH_BEAMS = "A subband is in use with even one beam, so 100% need not be a full cell."
NOTES = {
    "cell_use": USE_WITH_BEAMS,
    "mean_snr_db": "The mean SINR is that of one port, without the gain of any beam.",
}


def declared_for(log: Recording, key: str) -> Indicator:
    """For a figure, which has no room for a note."""
    names = {"cell_use": "Subbands with any beam", "mean_snr_db": "Mean SINR of one port"}
    return replace(declared(key), name=names[key]) if log.has_beams and key in names else declared(key)


def notes_on_beams(log: Recording, keys: Iterable[str]) -> list[str]:
    return [NOTES[key] for key in keys if key in NOTES and log.has_beams]
