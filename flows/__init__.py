"""The flows, which wire the stages together, and the `bp` command."""

import tasks  # noqa: F401  Turns telemetry off before any flow imports Prefect.
