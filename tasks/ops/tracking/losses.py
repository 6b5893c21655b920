"""Tell whether a run still has the files that serving and retraining read."""

import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bpcore.errors import InputError
from tasks.ops.runtime.home import open_home
from tasks.ops.tracking.layout import SERVED_FOLDER
from tasks.ops.tracking.runs import Run

_RECORDS = (
    *("study.yaml", "result.json", "report.html", "ingest/columns.json"),
    *("ingest/train.parquet", "ingest/test.parquet", "confound/train.parquet"),
)


def has_model(run: Run) -> bool:
    """A model that needs a later version of this package is not lost, so that error goes on."""
    from bpcore.storage.pyfunc import ServedModel

    with tempfile.TemporaryDirectory(dir=open_home().work_folder()) as folder:
        try:
            ServedModel.read(run.download(SERVED_FOLDER, folder))
        except (InputError, FileNotFoundError) as error:
            if "Upgrade bounded-outcomes" in str(error):
                raise
            return False
    return True


def has_records(run: Run) -> bool:
    """Whether a challenger can be judged against it."""
    with tempfile.TemporaryDirectory(dir=open_home().work_folder()) as folder:
        try:
            for name in _RECORDS:
                path = Path(run.download(name, folder))
                if path.suffix == ".parquet":
                    pq.read_metadata(path)
                elif path.suffix != ".html" and not path.stat().st_size:
                    return False
        except (InputError, pa.ArrowInvalid):
            return False
    return True
