name: nhefs
description: >-
  Weight change in kg from 1971 to 1982 among smokers who quit (1) and who did not (0), in the
  NHANES I Epidemiologic Follow-up Study. The covariates are those of Hernán and Robins (2020).
data: ../nhefs/nhefs.csv.gz
read:
  categorical: [education, exercise, active]
treatment: qsmk
outcome: wt82_71
covariates: [sex, race, age, education, smokeintensity, smokeyrs, exercise, active, wt71]
id: seqn
labels:
  qsmk: {label: smoking, values: {0: kept smoking, 1: quit}}
  wt82_71: {label: change in weight, unit: kg}
  sex: {values: {0: male, 1: female}}
  race: {values: {0: white, 1: black or other}}
  age: {unit: years}
  education:
    values: {1: 8th grade or less, 2: left high school, 3: high school, 4: left college, 5: college or more}
  smokeintensity: cigarettes a day
  smokeyrs: years of smoking
  exercise: {label: exercise in recreation, values: {0: much, 1: moderate, 2: little or none}}
  active: {label: daily activity, values: {0: very active, 1: moderately active, 2: inactive}}
  wt71: {label: weight in 1971, unit: kg}
