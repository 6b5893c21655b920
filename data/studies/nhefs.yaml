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
