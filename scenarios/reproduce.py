"""Redo the paper's Figures 1 to 8, Tables 1 and 2 and complexity count. docs/paper.md has the verdicts."""

from claims import complexity, curves, premium, proposition, sensitivity, timelines
from toolkit.experiment import run

if __name__ == "__main__":
    run(
        "reproduce",
        __doc__,
        curves.against_users,
        curves.against_subbands,
        premium.tables,
        sensitivity.study,
        timelines.fairness_over_time,
        timelines.longest_wait,
        proposition.check,
        complexity.table,
    )
