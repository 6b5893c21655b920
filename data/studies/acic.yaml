name: acic
description: >-
  The ACIC 2016 challenge: 58 real covariates, with a simulated treatment and simulated outcomes
  (Dorie et al., 2019).
source: acic
treatment: z
outcome: y
id: id
potential_outcomes: {0: y0, 1: y1}
split: {test: 1000, train: 2000}
propensity_fit: holdout
labels:
  z: {label: treatment, values: {0: control, 1: treated}}
  y: the simulated outcome
