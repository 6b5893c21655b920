"""Score a file in chunks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bpcore.data.costs import check_amount
from bpcore.data.encoder import Kind
from bpcore.data.figures import figure
from bpcore.data.names import find_column, listing, locate
from bpcore.errors import InputError
from bpcore.numerics.cores import using_cores
from tasks.io.study.files import plain_stem
from tasks.io.study.keys import ByArm
from tasks.io.study.recoding import Recoding
from tasks.io.study.schema import Read
from tasks.io.tables import ReadOptions, TableWriter, iter_table
from tasks.io.tables.fetching import Readable, fetch, is_folder
from tasks.io.tables.places import Place, file_name
from tasks.io.tables.source import Opened
from tasks.io.tables.writing import table_ending
from tasks.ops.scoring.budget import Offered, Spending, with_share

if TYPE_CHECKING:
    from bpcore.storage.pyfunc import ServedModel, Usage

# Four of the parts that the model scores side by side, so that no core waits for another.
_CHUNK_ROWS = 4 * 32_768
_ARM_FLAGS = ("rare", "unbounded", "outside_range", "rarely_seen")
_ROW_FLAGS = ("unseen_category", "unseen_group", "outside_population")


@dataclass(frozen=True)
class Scoring:
    file: Place
    # A file, or for a folder of parts also a folder or its URI.
    output: Place
    read: Read
    # These two take the place of the model's own.
    id: str | None
    safe_range: tuple[float | None, float | None] | None
    query: str | None = None
    # And so do these.
    risk: float | None = None
    correlation: float | None = None
    explain: bool = False
    interval: float | None = None
    costs: ByArm | None = None
    better: str | None = None
    # The total for all the rows.
    budget: float | None = None


def default_output(file: Place, folder: Path, of_parts: bool = False) -> Path:
    if of_parts:
        return folder / f"{plain_stem(file)}-bounds"
    ending = ".parquet" if file_name(file).lower().endswith((".parquet", ".pq")) else ".csv"
    return folder / f"{plain_stem(file)}-bounds{ending}"


def is_scored_by_parts(job: Scoring) -> bool:
    """A folder's scores go to a folder, unless the output is named as a local file."""
    if job.query is not None or not is_folder(job.file):
        if isinstance(job.output, str):
            raise InputError(
                f"{job.output} is no local file. Only a folder of parts can be scored to a URI."
            )
        return False
    inner, outer = (
        f"{place.resolve() if isinstance(place, Path) else place.rstrip('/')}/"
        for place in (job.output, job.file)
    )
    if inner.startswith(outer) or outer.startswith(inner):
        raise InputError(
            f"{job.output} overlaps the input folder {job.file}. Give another --output."
        )
    return isinstance(job.output, str) or job.output.is_dir() or not table_ending(job.output.name)


def check_scoring(served: "ServedModel", job: Scoring) -> pd.DataFrame | None:
    """Score a local file's first rows, to raise what errors they can before a flow is started."""
    if isinstance(job.file, Path) and job.query is None:
        return next(scored(served, job, fetch(job.file), [], 5 if job.explain else 100))
    return None


def write_scores(
    served: "ServedModel", job: Scoring, show: Callable[[pd.DataFrame], None] | None = None
) -> dict[str, Any]:
    """`show` is given the first rows' scores."""
    notes: list[str] = []
    warnings: list[str] = []
    flagged, spending = 0, None
    with TableWriter(job.output, source=job.file) as writer, using_cores(-1):
        file = fetch(job.file, job.query)
        if job.budget is not None:
            spending = Spending.of(offered(served, job, file), job.budget)
        for scores in scored(served, job, file, notes, warnings=warnings):
            if spending:
                share = spending.table(writer.rows, writer.rows + len(scores))
                scores = with_share(scores, share, job.file)
            if show and not writer.rows:
                show(scores)
            flagged += flagged_count(scores, served.model.arms_)
            writer.write(scores)
    found = {"output": str(job.output), "rows": writer.rows, "flagged": flagged, "notes": notes}
    return found | spending_facts(served, job, spending, warnings)


def spending_facts(
    served: "ServedModel", job: Scoring, spending: Spending | None, warnings: list[str]
) -> dict[str, Any]:
    """`budget` where one was spent, and `warnings` where the study's threshold answered."""
    if spending is None:
        return {} if served.usage.costs is None else {"warnings": warnings}
    gain_in = "mean" if job.better or served.usage.better else "chance"
    return {"budget": spending.facts(job.id or served.usage.id) | {"gain_in": gain_in}}


def flagged_rows(scores: pd.DataFrame, arms: Sequence[str]) -> pd.DataFrame:
    """A column for each arm: whether a flag of that arm, or of the whole row, is raised."""
    return pd.DataFrame(
        {
            arm: scores.filter([*(f"{flag}_{arm}" for flag in _ARM_FLAGS), *_ROW_FLAGS]).any(axis=1)
            for arm in arms
        }
    )


def flagged_count(scores: pd.DataFrame, arms: Sequence[str]) -> int:
    return int(flagged_rows(scores, arms).any(axis="columns").sum())


def offered(
    served: "ServedModel", job: Scoring, file: Readable | Opened, chunk_rows: int = _CHUNK_ROWS
) -> Offered:
    served, chunks = _read(served, job, file, [], chunk_rows)
    return Offered.of(served, chunks, job.id or served.usage.id, job.file)


def scored(
    served: "ServedModel",
    job: Scoring,
    file: Readable | Opened,
    notes: list[str],
    chunk_rows: int = _CHUNK_ROWS,
    *,
    warnings: list[str] | None = None,
) -> Iterator[pd.DataFrame]:
    """With a budget, they lack its columns, which depend on the other rows."""
    served, chunks = _read(served, job, file, notes, chunk_rows)
    if job.budget is not None:
        served = replace(served, usage=replace(served.usage, costs=None))
    id_column = job.id or served.usage.id
    for rows in chunks:
        with _naming(job):
            scores = served.predict(rows, {"explain": job.explain}, warnings)
        (place,) = locate([id_column], list(rows.columns)) if id_column else (None,)
        if place is not None and id_column not in scores:
            scores.insert(0, str(id_column), rows.iloc[:, place])
        if "row" not in scores:
            scores.insert(int(place is not None), "row", rows.index)
        yield scores


@contextmanager
def _naming(job: Scoring) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{job.file}: {error}") from error


def _read(
    served: "ServedModel", job: Scoring, file: Readable | Opened, notes: list[str], chunk_rows: int
) -> tuple["ServedModel", Iterator[pd.DataFrame]]:
    """The model as the job asks for it, and the rows for it."""
    asked: dict[str, Any] = {
        "safe_range": job.safe_range,
        "risk": job.risk,
        "correlation": job.correlation,
        "interval": job.interval,
        "costs": job.costs,
        "better": job.better,
    }
    usage = replace(
        served.usage, **{key: value for key, value in asked.items() if value is not None}
    )
    if served.joint and job.budget is not None:
        raise InputError("--budget does not combine with a model of several outcomes (`also`).")
    _check_budget(usage, job)
    # The reader recodes, and blanks the missing codes, so the model must not do it again.
    served = replace(served, usage=replace(usage, missing=(), recode={}))
    options = replace(ReadOptions(**dict(job.read)), missing=(*job.read.missing, *usage.missing))
    id_column = job.id or usage.id
    profile, dated = served.model.model_.profile, {}
    if profile.date_column and profile.timeline:
        kind: Kind = "date" if profile.timeline.calendar else "number"
        dated = {profile.date_column: kind}
    amounts: dict[str, Kind] = {
        name: "number"
        for name in (*usage.cost_columns, *usage.propensity_columns)
        if locate([name], profile.encoder.columns) == [None]
    }
    recoding = Recoding(usage.recode, options)
    file = recoding.of_file(file, profile.encoder.columns)
    if recoded := recoding.columns:
        notes.append(
            f"The study's `recode` was applied to {listing(recoded)}, which must hold the codes "
            "of the study's file, and not the values that they become."
        )
    chunks = iter_table(
        file,
        options,
        model_encoder=profile.encoder,
        text_columns=[name for name in (id_column, usage.groups) if name],
        notes=notes,
        chunk_rows=chunk_rows,
        others=usage.propensity_columns,
        optional=dated | amounts,
    )

    def checked(rows: pd.DataFrame) -> pd.DataFrame:
        with _naming(job):
            _check_columns(served, job, list(rows.columns), notes)
        return rows

    return served, map(checked, chunks)


def _check_budget(usage: "Usage", job: Scoring) -> None:
    if job.budget is None:
        if job.costs is not None or job.better is not None:
            raise InputError(
                "--costs and --better need --budget, the total to spend on these rows. Without "
                "them, each row is answered at the study's own costs and threshold."
            )
        return
    check_amount("--budget", job.budget)
    if usage.costs is None:
        raise InputError(
            "--budget needs costs, and the model's study has none. Give --costs, as a number or "
            "a column, or as ARM=COST for each arm."
        )
    if usage.safe_range is None and usage.better is None:
        raise InputError(
            "--budget needs something to gain. Give --safe-range for the chance of a safe "
            "outcome, or --better (higher or lower) for the mean."
        )


def _check_columns(served: "ServedModel", job: Scoring, names: list[str], notes: list[str]) -> None:
    usage, model = served.usage, served.model.model_
    if job.id:
        find_column(job.id, names, "identifier")
    if model.calibrates_groups:
        if not (groups := usage.groups or model.profile.group_column):
            raise InputError(
                "The model is calibrated within groups, and was not told which column holds them. "
                'Fit it again with groups="the name of that column".'
            )
        find_column(groups, names, "groups")
    dated = (
        f"Each answer is for the row's own {model.profile.date_column}. Without that column it "
        "would be for today, averaged over the year."
    )
    if model.profile.date_column in names and dated not in notes:
        notes.append(dated)
    sure = (
        f"The columns *_low_* and *_high_* are {100 * (usage.interval or 0):g}% intervals for the "
        "average of people like each row. Bounds on one person are *lower_* and *upper_*."
    )
    if usage.interval and sure not in notes:
        notes.append(sure)
    if job.budget is not None:
        for name in usage.cost_columns:
            find_column(name, names, "cost")
    elif usage.costs is not None and (note := _threshold_note(usage, names)) not in notes:
        notes.append(note)
    known = usage.propensity_columns
    lacking = [name for name, at in zip(known, locate(known, names), strict=True) if at is None]
    note = (
        f"The file lacks the known propensities in {listing(lacking)}, so the model's own "
        "estimates were used for every arm. They may not flag someone for whom an arm is rare."
    )
    if lacking and note not in notes:
        notes.append(note)


def _threshold_note(usage: "Usage", names: list[str]) -> str:
    if why := usage.why_no_threshold(names):
        return (
            f"The columns budget_* are empty, since {why}. --budget allocates at any aim and costs."
        )
    found, limit = usage.threshold, "whatever it costs"
    if found and found.price is not None:
        unit = "each unit of the outcome gained" if usage.better else "each further person safe"
        limit = f"at up to {figure(found.price)} for {unit}"
    if found and found.budget_per_person is not None:
        limit += f", by the study's budget of {figure(found.budget_per_person, 6)} a person"
    return (
        f"budget_arm answers for each row alone: the arm that gains is bought {limit}. To stay "
        "within a total for these rows, give --budget."
    )
