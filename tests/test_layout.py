import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
FORBIDDEN = {
    "bpcore": {"tasks", "flows", "prefect", "prefect_dask", "mlflow"},
    "tasks": {"flows"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def loaded_by(statement):
    script = f"import sys; {statement}; print(*{{name.split('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    files = list((ROOT / package).rglob("*.py"))
    assert files
    wrong = {str(path): FORBIDDEN[package] & set(imported_packages(path)) for path in files}
    assert {path: found for path, found in wrong.items() if found} == {}


def test_no_module_is_a_grab_bag():
    names = {path.stem for top in (*FORBIDDEN, "flows") for path in (ROOT / top).rglob("*.py")}
    assert not names & {"utils", "util", "helpers", "misc"}


def test_help_loads_nothing_heavy():
    assert not loaded_by("import flows.cli") & {"numpy", "pandas", "pydantic", "prefect", "mlflow"}


def test_input_is_checked_with_no_server_library_loaded():
    loaded = loaded_by("import flows.commands.training, tasks.study.ingestion, tasks.score")
    assert not loaded & {"prefect", "mlflow", "sklearn", "cvxpy"}


def test_importing_a_flow_package_turns_telemetry_off():
    script = "import os, flows; print(*os.environ.items())"
    printed = subprocess.check_output([sys.executable, "-c", script], env={}, text=True)
    assert "('DO_NOT_TRACK', 'true')" in printed
    assert "('MLFLOW_DISABLE_TELEMETRY', 'true')" in printed
