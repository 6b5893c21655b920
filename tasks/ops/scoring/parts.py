"""Score a folder of parts into a folder of parts, going on from those that are finished.

Each written part records in its footer all that it was made from, so nothing else need be trusted.
"""

import hashlib
import json
import re
import tempfile
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import accumulate
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from bpcore.data.names import listing
from bpcore.errors import InputError
from bpcore.numerics.cores import using_cores
from bpcore.storage.pyfunc import MODEL_FILE, ServedModel, Usage
from tasks.io.tables import TableWriter
from tasks.io.tables.copies import LocalCopy
from tasks.io.tables.folders import UNFINISHED, files_in, is_part, path_values
from tasks.io.tables.parts import Part, Parts, open_part
from tasks.io.tables.places import Place
from tasks.io.tables.remote import explained, filesystem_of
from tasks.ops.runtime.code_version import code_version
from tasks.ops.runtime.home import write_whole
from tasks.ops.runtime.parts import each_part
from tasks.ops.scoring.budget import Offered, Spending, with_share
from tasks.ops.scoring.file import Scoring, flagged_count, offered, scored, spending_facts
from tasks.stages.testing.rows import served_from

SCORES_FORMAT = 1
MANIFEST, SUCCESS = "_bp.json", "_SUCCESS"
_FOOTER_KEY = "bp.scores"
_PARTIAL = re.compile(r"(.*/)?(\.bp-\w+|[^/]+\.\d+)\.partial")
_CHUNK_ROWS = 32_768
_WARNING = b"`bp predict` has not finished writing this folder. Run the same command again.\n"


@dataclass(frozen=True)
class _Folder:
    place: Place

    def path(self, name: str) -> str:
        return f"{filesystem_of(self.place)[1]}/{name}"

    @property
    def filesystem(self) -> Any:
        return filesystem_of(self.place)[0]

    def write(self, name: str, content: bytes) -> None:
        if isinstance(self.place, Path):
            self.place.mkdir(parents=True, exist_ok=True)
            write_whole(self.place / name, content)
            return
        self.make_room(name)
        self.filesystem.pipe_file(self.path(name), content)

    def make_room(self, name: str) -> None:
        # A store with buckets needs no folders, and asking for one would create a misspelt bucket.
        if not self.filesystem.async_impl:
            self.filesystem.makedirs(self.path(name).rpartition("/")[0], exist_ok=True)


def _check_output(job: Scoring) -> list[str]:
    """The files in the output folder, which must be new, empty or one that was written here."""
    if isinstance(job.output, Path) and not job.output.is_dir():
        if job.output.exists():
            raise InputError(f"{job.output} is a file. Give a folder's name as --output.")
        return []
    try:
        names = files_in(job.output)
    except FileNotFoundError:
        return []
    except Exception as error:
        raise _unwritable(job.output, error) from None
    if MANIFEST not in names and (others := [n for n in names if not _PARTIAL.fullmatch(n)]):
        raise InputError(
            f"{job.output} holds files that `bp predict` did not write ({listing(others, 3)}). "
            "Give a new or an empty folder as --output."
        )
    return names


def write_parts(served: ServedModel, parts: Parts, job: Scoring) -> dict[str, Any]:
    there, folder = _check_output(job), _Folder(job.output)
    with tempfile.TemporaryDirectory() as temporary:
        served.save(path := Path(temporary, MODEL_FILE))
        model_file = path.read_bytes()
    asked = asdict(job) | {"read": job.read.model_dump(), "file": None, "output": None}
    # Of a budget, all that matters to a part is its share.
    asked["budget"] = job.budget is not None
    recipe = _digest(
        hashlib.sha256(model_file).hexdigest(),
        *(served.usage.to_json(), asked, str(parts.schema), code_version()),
    )
    names = [part.name for part in parts.parts]
    source = str(job.file.resolve()) if isinstance(job.file, Path) else job.file.rstrip("/")
    # Before the folder is touched, so that a refusal leaves the last run's scores as they were.
    spending, ends = None, [0] * len(names)
    if job.budget is not None:
        asks = (partial(_offered_in, model_file, served.usage, job, part) for part in parts.parts)
        with using_cores(-1):
            offers = list(each_part("price-part", asks, len(names), shared=True))
        ends = list(accumulate(len(one.rows) for one in offers))
        spending = Spending.of(Offered.joined(offers), job.budget)
    try:
        stale = _begin(folder, there, names, source)
    except Exception as error:
        raise _unwritable(job.output, error) from None

    def work(part: Part, start: int, stop: int) -> Callable[[], dict[str, Any]]:
        # A part's share depends on every other part, so it is reused only if its share is the same.
        share = spending.table(start, stop) if spending else None
        shared = [] if share is None else [int(pd.util.hash_pandas_object(share).sum())]
        own = _digest(recipe, part.stamp, *shared)
        return partial(_score_part, model_file, served.usage, job, part, own, share)

    works = map(work, parts.parts, [0, *ends], ends)
    with using_cores(-1):
        done = list(each_part("score-part", works, len(names), shared=True))

    for name in stale:
        folder.filesystem.rm_file(folder.path(name))
    found = {key: sum(one[key] for one in done) for key in ("rows", "flagged")}
    folder.write(MANIFEST, _manifest(source, names, **found))
    folder.filesystem.rm_file(folder.path(UNFINISHED))
    folder.write(SUCCESS, b"")
    notes = list(dict.fromkeys([*parts.notes, *(note for one in done for note in one["notes"])]))
    reused = sum(one["reused"] for one in done)
    warnings = list(dict.fromkeys(text for one in done for text in one["warnings"]))
    spent = spending_facts(served, job, spending, warnings)
    if spending and (waiting := spent["budget"]["next_in_line"]):
        waiting["part"] = names[bisect_right(ends, waiting["position"])]
    return {
        "output": str(job.output),
        **found,
        "notes": notes,
        "parts": len(done),
        "reused_parts": reused,
        **spent,
    }


def _begin(folder: _Folder, there: list[str], names: list[str], source: str) -> list[str]:
    """Mark the folder as unfinished. Returns what earlier runs left that is no longer wanted."""
    earlier: list[str] = []
    if MANIFEST in there:
        try:
            manifest = json.loads(folder.filesystem.cat_file(folder.path(MANIFEST)))
            if manifest["format"] > SCORES_FORMAT:
                raise InputError("A later version wrote it. Upgrade bounded-outcomes.")
            scored_from, earlier = manifest["input"], manifest["parts"]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise InputError(f"its {MANIFEST} is damaged") from None
        if scored_from != source:
            raise InputError(f"it holds the bounds of {scored_from}, which would be lost")
    others = set(there) - {*earlier, *names, UNFINISHED}
    if strays := sorted(name for name in others if is_part(name) and not _PARTIAL.fullmatch(name)):
        raise InputError(f"it holds {listing(strays, 3)}, which readers would take for bounds")
    if clashes := sorted(_folders_of(there) & set(names) | _folders_of(names) & set(there)):
        raise InputError(f"{listing(clashes, 3)} has turned from a part into a folder, or back")
    gone = sorted(set(there) & set(earlier) - set(names))
    folder.write(MANIFEST, _manifest(source, [*names, *gone]))
    if SUCCESS in there:
        folder.filesystem.rm_file(folder.path(SUCCESS))
    folder.write(UNFINISHED, _WARNING)
    return [*gone, *filter(_PARTIAL.fullmatch, there)]


def _folders_of(names: list[str]) -> set[str]:
    return {str(folder) for name in names for folder in PurePosixPath(name).parents}


def _offered_in(model_file: bytes, usage: Usage, job: Scoring, part: Part) -> Offered:
    served = replace(served_from(model_file), usage=usage)
    return offered(served, replace(job, file=str(part)), part.opened(), _CHUNK_ROWS)


def _score_part(
    model_file: bytes,
    usage: Usage,
    job: Scoring,
    part: Part,
    recipe: str,
    share: pd.DataFrame | None = None,
) -> dict[str, Any]:
    folder = _Folder(job.output)
    if not folder.filesystem.exists(folder.path(UNFINISHED)):
        raise InputError(
            f"A Dask worker cannot see {job.output}, or another run has just finished there. "
            "Workers on other machines need --output at an address that all of them reach."
        )
    with suppress(FileNotFoundError, InputError), open_part(job.output, part.name) as (file, _):
        facts = json.loads((file.metadata.metadata or {}).get(_FOOTER_KEY.encode(), "{}"))
        if facts.get("recipe") == recipe:
            return facts | {"reused": True}

    served, copy = replace(served_from(model_file), usage=usage), LocalCopy(job.output)
    facts = {"format": SCORES_FORMAT, "recipe": recipe, "rows": 0, "flagged": 0}
    notes: list[str] = []
    warnings: list[str] = []
    facts |= {"notes": notes, "warnings": warnings}
    target = job.output / part.name if isinstance(job.output, Path) else Path(copy)
    try:
        with TableWriter(target, ending=".parquet") as writer:
            own = replace(job, file=str(part))
            for scores in scored(served, own, part.opened(), notes, _CHUNK_ROWS, warnings=warnings):
                if share is not None:
                    scores = with_share(scores, share.iloc[writer.rows :][: len(scores)], part)
                facts["flagged"] += flagged_count(scores, served.model.arms_)
                # Readers take these from the path, and refuse to find them in the file as well.
                writer.write(scores.drop(columns=list(path_values(part.name)), errors="ignore"))
            facts["rows"] = writer.rows
            writer.describe({_FOOTER_KEY: json.dumps(facts)})
        if not isinstance(job.output, Path):
            folder.make_room(part.name)
            folder.filesystem.put_file(str(target), folder.path(part.name))
    finally:
        copy.remove()
    return facts | {"reused": False}


def _manifest(source: str, names: list[str], **facts: int) -> bytes:
    return json.dumps(
        {"format": SCORES_FORMAT, "input": source, **facts, "parts": names}, indent=1
    ).encode()


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:32]


def _unwritable(output: Place, error: Exception) -> Exception:
    if isinstance(output, str) and not isinstance(error, InputError):
        if isinstance(error, FileNotFoundError):
            error = InputError("There is no such bucket")
        elif not isinstance(error := explained(error, output), InputError):
            return error
    why = str(getattr(error, "strerror", None) or error).rstrip(".")
    return InputError(f"{output} cannot be written: {why}. Give another --output.")
