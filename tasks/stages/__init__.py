"""The six stages of a run, a Prefect task module each. They reach the core by `bpcore.stages`."""
