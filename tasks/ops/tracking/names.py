"""The name of the study that a command's argument stands for."""

import re
from contextlib import suppress
from pathlib import Path

from bpcore.errors import InputError
from tasks.io.study.files import load_study, plain_stem
from tasks.io.study.schema import NAME_PATTERN
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.runtime.addresses import public


def is_study_file(target: str | Path) -> bool:
    return str(target).lower().endswith((".yaml", ".yml"))


def model_name(target: str) -> str:
    """Of a model that is given by its name or by its study file."""
    name = load_study(target).name if is_study_file(target) else target
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(f"{public(name)!r} is neither a model's name nor a study file.")
    return name


def study_name(target: str | Path) -> str:
    """It never fails, since a study file that cannot be read must be told of under some name."""
    with suppress(InputError):
        return model_name(re.sub(r"^models:/([^/@]+).*", r"\1", str(target)))
    return _file_stem(target)


def mended(target: str, notices: Notices) -> None:
    """While a study file could not be read, its failure stood under the file's name."""
    if is_study_file(target) and (stem := _file_stem(target)) != notices.name:
        Notices(stem, notices.job).clear(Problem.FAILED)


def _file_stem(target: str | Path) -> str:
    # As text, an address loses its user and its options, either of which may be a token.
    target = target if "://" in str(target) else Path(target)
    return re.sub(r"[^\w.-]+", "-", plain_stem(target)).strip(".-")[:100] or "study"
