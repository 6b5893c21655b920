"""Log a model as an MLflow pyfunc, with no pickle, and load one by name, URI or path."""

import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import mlflow
from mlflow.entities import LoggedModelOutput
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ParamSchema, ParamSpec

import bpcore
from bpcore.errors import InputError
from bpcore.storage import pyfunc
from bpcore.storage.pyfunc import ServedModel, Usage
from bpcore.storage.recoded import record_recode
from tasks.io.tables.places import as_place, is_uri
from tasks.ops.runtime.faults import patient
from tasks.ops.runtime.home import open_home
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.layout import DATA_FOLDER, MODEL_FOLDER, SERVED_FOLDER
from tasks.ops.tracking.registry import Registry
from tasks.ops.tracking.runs import RESTORE, Run
from tasks.ops.tracking.titles import logged_model_name

# The library travels as code in the model. It is on no index, where its name could be a stranger's.
_REQUIREMENTS = ("mlflow", "numpy", "pandas", "scikit-learn", "scipy", "skops", "threadpoolctl")
_PARAMS = ParamSchema(
    [
        ParamSpec("explain", "boolean", False),
        ParamSpec("interval", "double", 0.0),
        # Two ends, of which one may be null. Left empty, like the risk, it is the study's.
        ParamSpec("safe_range", "double", [], (-1,)),
        ParamSpec("risk", "double", None),
    ]
)


def log_model(run: Run, name: str, model_file: bytes, usage: Usage) -> str:
    """Returns the logged model's id.

    Its signature has no inputs: MLflow would refuse whole numbers and gaps that we accept.
    """
    params = run.client.get_run(run.id).data.params
    # MLflow 3 lists a model apart from its run's files, which is where `runs:/` and we read it.
    listed = run.client.create_logged_model(
        run.experiment_id, logged_model_name(name, run.id), run.id, params=params
    ).model_id
    with (
        tempfile.TemporaryDirectory(dir=open_home().work_folder()) as folder,
        warnings.catch_warnings(),
        # It reads every installed package's files, to check pins that were just read from them.
        patch("mlflow.utils.environment.warn_dependency_requirement_mismatches", create=True),
    ):
        # An example of the input would be somebody's row.
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        data, packaged = Path(folder, DATA_FOLDER), Path(folder, MODEL_FOLDER)
        data.mkdir()
        (data / pyfunc.MODEL_FILE).write_bytes(model_file)
        if usage.recode:
            record_recode(data / pyfunc.MODEL_FILE, usage.recode)
        (data / pyfunc.USAGE_FILE).write_text(usage.to_json(), encoding="utf-8")
        mlflow.pyfunc.save_model(
            packaged,
            loader_module=pyfunc.__name__,
            signature=ModelSignature(params=_PARAMS),
            data_path=str(data),
            code_paths=[str(Path(bpcore.__file__).parent)],
            pip_requirements=[f"{name}=={version(name)}" for name in _REQUIREMENTS],
            mlflow_model=mlflow.models.Model(MODEL_FOLDER, run.id, model_id=listed),
        )
        run.client.log_artifacts(run.id, str(packaged), MODEL_FOLDER)
        run.client.log_model_artifacts(listed, str(packaged))
    run.client.finalize_logged_model(listed, "READY")
    run.client.log_outputs(run.id, [LoggedModelOutput(listed, step=0)])
    return listed


def model_of(run: Run) -> ServedModel:
    with tempfile.TemporaryDirectory(dir=open_home().work_folder()) as folder:
        try:
            return ServedModel.read(run.download(SERVED_FOLDER, folder))
        except FileNotFoundError as error:
            raise run.lost("model") from error


def resolve_model(reference: str) -> str:
    """A name becomes the URI of one version, so that a promotion cannot change it in mid-run."""
    if is_uri(reference):
        if "://" in reference and as_place(reference) != reference:
            raise InputError(
                "The model's address holds what may be a secret, which would be recorded. Give "
                "it without, and set the store's own variables."
            )
        return reference
    path = Path(reference).expanduser()
    is_saved = path.is_file() or (path / "MLmodel").is_file()
    if "/" not in reference and "\\" not in reference:
        registry = Registry(connect(), reference)
        if not is_saved or registry.versions():
            return f"models:/{reference}/{registry.serving().number}"
    if not is_saved:
        raise InputError(f"There is no saved model at {path}.")
    return str(path.resolve())


def load_model(uri: str) -> ServedModel:
    """Unlike MLflow's own loader, this never imports code that the model names."""
    if not is_uri(uri) and Path(uri).is_file():
        return ServedModel.of_file(uri)
    connect()
    with tempfile.TemporaryDirectory(dir=open_home().work_folder()) as folder:
        try:
            local = patient(mlflow.artifacts.download_artifacts, "MLflow")(uri, dst_path=folder)
        except MlflowException as error:
            if error.get_http_status_code() >= 500 and "API request" in error.message:
                raise
            raise InputError(f"Cannot load the model {uri}: {error.message}") from error
        data = Path(local, "data", DATA_FOLDER)
        if not (data / pyfunc.USAGE_FILE).is_file():
            raise InputError(
                f"{uri} is not a model that `bp run` logged, or its files are gone. {RESTORE}"
            )
        return ServedModel.read(data)
