"""Two workers against one, and the memory of long runs: python benchmarks/scale.py. Linux; five minutes."""

import sys
import tempfile
import time
from pathlib import Path

from speed import NETWORK
from timing import output_of, print_ratios

import noma_des

LONG_RUN = """
import re, noma_des
def peak_mib():
    with open("/proc/self/status") as status:  # getrusage would count the parent's peak too
        return int(re.search("VmHWM:(.*)kB", status.read())[1]) / 1024
peaks = []
run = noma_des.simulate({scenario}, {out!r}, progress=lambda done, total: peaks.append(peak_mib()))
run.users, run.groups, run.rates, run.packets
print(peaks[len(peaks) // 10], peaks[-1], peak_mib())
"""
TRAFFIC = {"full buffers": {}, "100 Mbit/s of packets": {"model": "poisson", "rate_bps": 100e6 / 15}}


def peaks_mib(scenario: object, out: str | None) -> list[float]:
    """Of a run in a fresh process: after a tenth, at the end, and once it is analysed."""
    peaks = output_of(sys.executable, "-c", LONG_RUN.format(scenario=scenario, out=out))
    return [*map(float, peaks.split())]


def print_peaks(name: str, scenario: object, out: str | None) -> None:
    print(f"| {name} |", *(f"{mib:.0f} |" for mib in peaks_mib(scenario, out)))


def study_s(jobs: int, out: Path) -> float:
    start = time.perf_counter()
    compare = "compare", "--set", "duration_s=0.1", "--drops", 2200
    output_of(sys.executable, "-m", "noma_des", *compare, "--jobs", jobs, "--out", out)
    return time.perf_counter() - start


def main() -> None:
    noma_des.compare({"duration_s": 0.01, "users": [{"traffic": {"model": "cbr"}}]}, drops=1)  # compiles
    with tempfile.TemporaryDirectory() as folder:
        print("| Peak MiB | After a tenth | At the end | Analysed |\n|---|---|---|---|")
        for name, traffic in TRAFFIC.items():
            scenario = {"duration_s": 600, "users": [{"count": 15, "traffic": traffic}]}
            print_peaks(f"ten minutes of {name}", scenario, tempfile.mkdtemp(dir=folder))
        print_peaks("ten seconds of the network, in memory", NETWORK | {"duration_s": 10}, None)
        one_s, two_s = (study_s(jobs, Path(folder, str(jobs))) for jobs in (1, 2))
    print_ratios([(f"speed of two workers over one, which took {one_s:.0f} s", one_s / two_s, "≥ 1.7")])


if __name__ == "__main__":
    main()
