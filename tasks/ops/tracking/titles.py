"""Names for MLflow's tables, which show about 18 characters. What tells two apart comes first."""

import re
from datetime import UTC, datetime

from tasks.io.study.schema import Study

_DATED = re.compile(r"^\d\d-\d\d \d\d:\d\d:\d\d ")


def run_name(study: Study) -> str:
    method = f"{'BP-C' if study.coupled else 'BP-D'}-{study.loss.capitalize()} {study.kernel}"
    return dated(f"fcr={study.fcr:g} seed={study.seed} {method} {study.name}")


def dated(name: str) -> str:
    return f"{datetime.now(UTC):%m-%d %H:%M:%S} {name}"


def with_version(name: str, version: int) -> str:
    """The version takes the place of any date."""
    return f"v{version} {_DATED.sub('', name)}"


def logged_model_name(study: str, run_id: str) -> str:
    """It is fixed before there is a version, and MLflow refuses a dot in it."""
    return f"{run_id[:8]} {study.replace('.', '_')}"
