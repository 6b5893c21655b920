# Deployments for a team's own Prefect server: `prefect deploy --all`. See docs/operations.md.
# `bp serve` deploys the same ones on this machine without this file.
name: bounded-outcomes
prefect-version: 3.9.8

# Workers have the package installed, so there is no code to fetch. Flows are named by module.
build: null
push: null
pull: []

deployments:
  - name: weekly
    entrypoint: flows.study.run_study
    parameters:
      study: nhefs
    schedules:
      - cron: "0 6 * * 1"
        timezone: UTC
    work_pool:
      name: bp

  - name: nightly
    entrypoint: flows.retrain.retrain_study
    parameters:
      study: heparin
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: bp

  - name: check
    entrypoint: flows.monitor.monitor_champion
    work_pool:
      name: bp

  - name: batch
    entrypoint: flows.predict.predict_file
    work_pool:
      name: bp

  - name: paper
    entrypoint: flows.reproduce.reproduce_experiment
    parameters:
      experiment: acic
      repeats: 20
    work_pool:
      name: bp
