"""The paper's experiments, and the comparison of a study with the baselines."""
