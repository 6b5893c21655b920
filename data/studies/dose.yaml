name: dose
description: >-
  Synthetic data. Between which two daily doses of an anticoagulant does a patient's INR, a measure
  of blood clotting, end between 2 and 3? Each patient had one dose, set before the INR was measured.
data: ../dose/patients.csv.gz
treatment: dose_mg
outcome: inr
covariates: [age, weight_kg, gene_variants, amiodarone]
id: patient
fcr: 0.1
safe_range: [2, 3]
risk: 0.1
labels:
  dose_mg: {label: daily dose, unit: mg}
  inr: INR
  age: {unit: years}
  weight_kg: {label: weight, unit: kg}
  gene_variants: gene variants
