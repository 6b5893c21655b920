"""Write a study file for its user to edit, with what was told from the data spelt out."""

import os
from pathlib import Path
from typing import Any

import yaml

from bpcore.data.names import listing
from bpcore.errors import InputError
from tasks.io.study.schema import Study
from tasks.io.tables.secrets import as_given


def check_draft_path(path: Path) -> None:
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"The name of a study file must end in .yaml, and {path} does not.")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Remove it, or give --write another name.")


def write_draft(study: Study, found: dict[str, Any], path: Path) -> None:
    """`found` is the study's `preview`."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(_draft(study, found, path.parent.resolve()))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def _draft(study: Study, found: dict[str, Any], folder: Path) -> str:
    keys = study.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    if isinstance(study.data, Path) and study.data.is_relative_to(folder):
        keys["data"] = study.data.relative_to(folder).as_posix()
    elif isinstance(study.data, str):
        keys["data"] = as_given(study.data)
    keys |= {
        key: found[key] for key in ("treatment", "outcome", "doses", "control", "id") if found[key]
    }
    if len(study.treatments) > 1:
        keys["treatment"] = list(study.treatments)
    keys.pop("covariates", None)
    covariates = _yaml({"covariates": found["covariates"]})
    advice = "Keep only what was known before treatment."
    if found["leaks"]:
        # To name a covariate is to vouch for it, which only the user can do.
        leaks = "\n".join(f"  {listing(leak, len(leak))}" for leak in found["leaks"])
        advice = (
            f"These give away the outcome:\n{leaks}\n"
            "List under `exclude` those that were not known before treatment, or remove them\n"
            "from this list and take away its # marks."
        )
        covariates = _comment(covariates)
    return _yaml({"format": study.format, **keys, "fcr": study.fcr}) + _comment(advice) + covariates


def _yaml(keys: dict[str, Any]) -> str:
    return yaml.safe_dump(keys, sort_keys=False, allow_unicode=True)


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in text.splitlines())
