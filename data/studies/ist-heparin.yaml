name: ist-heparin
description: >-
  The International Stroke Trial, with its real outcomes within 14 days. Does heparin, at either
  dose, prevent more recurrent ischaemic strokes than it causes haemorrhagic strokes and major bleeds?
source: ist-events
treatment: heparin
control: none
propensity: 0.5
covariates: [age, sex, systolic, delay, conscious, fibrillation, infarct, syndrome, aspirin]
id: id

# A risk of 1 rules out no arm, so the balance decides. The worths are an example: use your own.
outcome: ischaemic
safe_range: [0, 0]
risk: 1
also:
  haemorrhagic: {safe_range: [0, 0], risk: 1, worth: 1}
  bleed: {safe_range: [0, 0], risk: 1, worth: 0.5}
fcr: 0.1

labels:
  heparin: anticoagulant
  ischaemic: recurrent ischaemic stroke
  haemorrhagic: haemorrhagic stroke
  bleed: transfused or fatal bleed
  age: {unit: years}
  systolic: {label: systolic pressure, unit: mmHg}
  delay: {label: time since the stroke, unit: hours}
  sex: {values: {F: female, M: male}}
  conscious: {label: consciousness, values: {F: alert, D: drowsy, U: unconscious}}
  fibrillation: {label: atrial fibrillation, values: {"Y": "yes", "N": "no"}}
  infarct: {label: infarct seen on CT, values: {"Y": "yes", "N": "no"}}
  aspirin: {values: {"Y": "yes", "N": "no"}}
