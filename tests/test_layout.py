import ast
import graphlib
import subprocess
import sys

import pytest

from tests.paths import ROOT

FORBIDDEN = {
    "bpcore": {"tasks", "flows", "prefect", "prefect_dask", "mlflow"},
    "tasks": {"flows"},
}


# From the top down. Each may import only from the lines below its own.
LEVELS = {
    "bpcore": """
        __init__
        baselines storage tuning
        joint
        estimator regressor stages
        finding
        evaluation
        bounds answers
        treatment
        policy
        fitted
        effects
        diagnostics
        nuisance
        outcome
        weights features settings rules
        data
        learners solvers
        conformal
        numerics parameters
        codec
        errors moved
    """,
    "tasks": """
        ops.erasure
        ops.monitoring present.app
        ops.retraining ops.experiments
        ops.publish
        present.outcomes present.report
        present.result ops.scoring
        stages
        ops.tracking
        io.study
        io.store ops.messages
        ops.runtime io.tables io.sources io.strict_json
        __init__ io.__init__ ops.__init__ present.__init__
    """,
}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_packages(path):
    return (name.partition(".")[0] for name in imported_names(path))


def loaded_by(statement):
    script = f"import sys; {statement}; print(*{{name.split('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    files = list((ROOT / package).rglob("*.py"))
    assert files
    wrong = {str(path): FORBIDDEN[package] & set(imported_packages(path)) for path in files}
    assert {path: found for path, found in wrong.items() if found} == {}


@pytest.mark.parametrize("package", LEVELS)
def test_each_folder_imports_only_from_those_below_it(package):
    lines = LEVELS[package].strip().splitlines()
    depth = {name: number for number, line in enumerate(lines) for name in line.split()}

    def place(parts):
        """A name that is no module comes from the package's own __init__."""
        return next((name for name in (".".join(parts[:2]), parts[0]) if name in depth), None)

    upward = set()
    for path in (ROOT / package).rglob("*.py"):
        own = place(path.relative_to(ROOT / package).with_suffix("").parts)
        assert own, f"{path} has no place in LEVELS"
        for top, *parts in (name.split(".") for name in imported_names(path)):
            used = place([*parts, "__init__"]) or "__init__"
            if top == package and used != own and depth[used] <= depth[own]:
                upward.add(f"{path.relative_to(ROOT)} imports {used}")
    assert not upward


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions count too. A package's `__init__` only gathers its names."""
    files = [path for top in (*FORBIDDEN, "flows") for path in (ROOT / top).rglob("[!_]*.py")]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in files}
    graph = {
        module: {
            used
            for name in imported_names(path)
            for used in (name, name.rpartition(".")[0])
            if used in modules
        }
        for module, path in modules.items()
    }
    assert "tasks.ops.tracking.registry" in graph["tasks.ops.tracking.models"]
    graphlib.TopologicalSorter(graph).prepare()


def modules_of_the_core(*folders):
    """The modules of `bpcore` that the files under these folders import from."""
    found = set()
    for path in (path for folder in folders for path in ROOT.glob(folder)):
        for name in imported_names(path):
            is_module = (ROOT / name.replace(".", "/")).with_suffix(".py").exists()
            found.add(name if is_module else name.rpartition(".")[0])
    return {name for name in found if name.partition(".")[0] == "bpcore"}


def test_each_stage_has_one_module_and_a_small_surface_to_the_core():
    stages = {path.stem for path in ROOT.glob("tasks/stages/[!_]*.py")}
    assert stages == {"ingest", "confound", "propensity", "train", "validate", "evaluate"}
    assert modules_of_the_core("tasks/stages/*.py") == {
        *("bpcore", "bpcore.stages", "bpcore.answers", "bpcore.evaluation"),
        "bpcore.storage.pyfunc",
    }


def test_the_pipeline_never_reaches_inside_a_fit():
    used = modules_of_the_core("tasks/**/*.py", "flows/**/*.py")
    inside = "bounds treatment policy fitted effects diagnostics nuisance outcome weights features"
    assert {"bpcore.stages", "bpcore.data.names"} <= used
    assert not {name.split(".")[1] for name in used - {"bpcore"}} & {*inside.split(), "learners"}
    assert not [name for name in used if name.startswith(("bpcore.answers.", "bpcore.evaluation."))]


def branches_on(names):
    """The files of the core in which a condition reads one of these names."""
    found = set()
    for path in (ROOT / "bpcore").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.If | ast.IfExp | ast.BoolOp | ast.While):
                parts = ast.walk(getattr(node, "test", node))
                if {getattr(part, "id", getattr(part, "attr", None)) for part in parts} & names:
                    found.add(path.relative_to(ROOT / "bpcore").as_posix())
    return found


@pytest.mark.parametrize(
    ("names", "owner", "others"),
    [
        (
            {"horizon", "followed", "event_label", "censored", "binary", "Time", "YesOrNo"},
            "outcome/",
            # The model of censoring, and the check of a safe range, which also reads study files.
            {"nuisance/observation.py", "settings.py"},
        ),
        ({"dose", "doses", "DoseModel", "ByDose"}, "treatment/", set()),
    ],
)
def test_only_a_kind_and_its_reader_ask_which_kind_it_is(names, owner, others):
    found = branches_on(names)
    assert any(path.startswith(owner) for path in found)
    # A finding computes nothing of a kind, and only chooses its words and pictures.
    assert {path for path in found if not path.startswith((owner, "data/", "finding/"))} == others


def test_no_private_name_is_imported():
    for path in (path for top in ("tasks", "flows") for path in (ROOT / top).rglob("*.py")):
        assert not [name for name in imported_names(path) if "._" in name], path


def test_the_core_keeps_few_loose_modules():
    assert len(list((ROOT / "bpcore").glob("*.py"))) <= 8


def test_no_module_is_a_grab_bag():
    names = {path.stem for top in (*FORBIDDEN, "flows") for path in (ROOT / top).rglob("*.py")}
    assert not names & {"utils", "util", "helpers", "misc"}


def test_help_loads_nothing_heavy():
    assert not loaded_by("import flows.cli") & {"numpy", "pandas", "pydantic", "prefect", "mlflow"}


def test_input_is_checked_with_no_server_library_loaded():
    loaded = loaded_by(
        "import flows.commands.training, tasks.io.study.ingestion, tasks.ops.scoring.file"
    )
    assert not loaded & {"prefect", "mlflow", "sklearn", "cvxpy"}


def test_a_repeated_run_needs_no_library_that_orchestrates_fits_or_draws():
    loaded = loaded_by("import flows.commands.training, flows.stages")
    assert not loaded & {"prefect", "sklearn", "matplotlib"}


def test_every_stored_model_is_scored_and_a_study_checked_with_no_scikit_learn():
    script = f"""import pathlib, pandas, bpcore.storage.pyfunc as served
for path in pathlib.Path({str(ROOT)!r}).glob("tests/bpcore/codec/fixtures/*/*.bp"):
    rows = pandas.read_csv(path.with_suffix(".csv"))
    assert len(served.ServedModel.of_file(path, only_to_score=True).predict(rows))
from tasks.io.study import files, preview
assert preview.preview(files.load_study("nhefs"))["overlap"]"""
    assert "sklearn" not in loaded_by(script)


def test_importing_a_flow_package_turns_telemetry_off():
    script = "import os, flows; print(*os.environ.items())"
    printed = subprocess.check_output([sys.executable, "-c", script], env={}, text=True)
    assert "('DO_NOT_TRACK', 'true')" in printed
    assert "('MLFLOW_DISABLE_TELEMETRY', 'true')" in printed
