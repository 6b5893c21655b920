"""The paper's experiments, and the comparison of a study with the baselines.

In: an experiment's name, or a study's stages.
Out: tables and figures.
Imports: the stages and below.
"""
