name: demo
description: >-
  Synthetic data. Which patients does heparin keep at a safe INR, a measure of blood clotting,
  between 2 and 3, without too great a risk of a bleed? The patients and their bleeds are
  generated, and INR is simulated as in Makar et al. (2020).
data: ../demo/patients.csv.gz
treatment: anticoagulant
control: none
outcome: inr
covariates: [age]
id: patient
safe_range: [2, 3]
also:
  bleed:
    safe_range: [0, 0]
    risk: 0.05
    potential_outcomes: {none: bleed_none, heparin: bleed_heparin}
labels:
  inr: INR
  age: {unit: years}

# With probability 0.95, this one model misses an outcome in no more than 5% of an arm's patients.
fcr: 0.05
confidence: 0.95

# Only a simulation has these: both outcomes of each patient to test on, and planted confounding.
potential_outcomes: {none: inr_none, heparin: inr_heparin}
confound: {drop: 0.7, arm: none, column: age, above: 70}
split: {test: 3000, train: 3000}
