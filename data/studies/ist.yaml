name: ist
description: >-
  Heparin against no anticoagulant in the International Stroke Trial. The ages and treatments are
  real; INR was not measured, and is simulated as in Makar et al. (2020).
source: ist
treatment: heparin
outcome: inr
covariates: [age]
id: id
potential_outcomes: {0: inr_0, 1: inr_1}
split: {test: 3000, train: 3000}
confound: {drop: 0.7, arm: 0, column: age, above: 70}
safe_range: [2, 3]
labels:
  heparin: {label: anticoagulant, values: {0: none, 1: heparin}}
  inr: INR
  age: {unit: years}

# The paper's protocol.
fcr: 0.01
loss: l2
kernel: linear
calibration: paper
propensity_model: logistic
propensity_fit: holdout
