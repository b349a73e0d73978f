"""Figures for a paper's column. Each takes its data, an optional `path` and `ax`, and returns the Figure."""

from noma_des.figures import style
from noma_des.figures.studies import sweep_curve

__all__ = ["style", "sweep_curve"]
