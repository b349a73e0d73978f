"""Quality of experience, for each application. docs/indicators.md defines every figure."""

from collections.abc import Callable

import numpy as np

from noma_des.analysis.bins import Flags
from noma_des.analysis.qoe import downloads, real_time, video
from noma_des.analysis.qoe.evidence import Evidence
from noma_des.analysis.scores import Scores

# Each takes the flows that it is to judge, and gives a score for every flow: NaN for the others.
JUDGES: dict[str, Callable[[Evidence, Flags], dict[str, Scores]]] = {
    "voip": real_time.voice,
    "xr": real_time.frames,
    "cloud-gaming": real_time.frames,
    "gaming": real_time.gaming,
    "file": downloads.files,
    "ftp2": downloads.files,
    "ftp3": downloads.files,
    "web": downloads.pages,
    "video": video.videos,
}


def by_flow(evidence: Evidence) -> dict[str, Scores]:
    """Each figure that applies to any flow."""
    roster = evidence.run.roster
    scores: dict[str, Scores] = {}
    judges = [JUDGES.get(kind.model) for kind in roster.kinds]
    for judge in filter(None, dict.fromkeys(judges)):
        scores |= judge(evidence, np.array([each is judge for each in judges])[roster.kind])
    return scores
