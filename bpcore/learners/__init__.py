"""Regressions that supply the learned features of `kernel="boosted"`."""
