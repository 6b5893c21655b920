"""The one place that knows what lies where under BP_HOME."""

import os
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from bpcore.errors import InputError


@dataclass(frozen=True)
class Home:
    root: Path

    @property
    def mlflow_database(self) -> Path:
        return self.root / "mlflow.db"

    @property
    def artifacts(self) -> Path:
        return self.root / "artifacts"

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def prefect(self) -> Path:
        return self.root / "prefect"

    @property
    def serving(self) -> Path:
        return self.root / "serving.json"

    def notices(self, name: str) -> Path:
        return self._folder("notices") / f"{name}.json"

    def crashed_flow_runs(self) -> Path:
        """An empty file for each that Prefect has yet to be told of, named by its id."""
        return self._folder("crashed")

    def work_folder(self) -> Path:
        """Where child processes start, clear of any `tasks.py` or `flows/` of the user's."""
        return self._folder("work")

    def report(self, name: str, run_id: str) -> Path:
        return self._folder("reports") / f"{name}-{run_id[:8]}.html"

    def log(self, name: str) -> Path:
        return self._folder("logs") / f"{name}.log"

    def lock(self, name: str) -> Path:
        return self._folder("locks") / f"{name}.lock"

    def _folder(self, name: str) -> Path:
        folder = self.root / name
        folder.mkdir(exist_ok=True)
        return folder


def write_whole(path: Path, content: bytes) -> None:
    """A reader finds the old content or the new, and never a part."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def is_held(lock: Path) -> bool:
    """Whether a living process holds this lock, in whichever container it runs."""
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True


def home_path() -> Path:
    return Path(os.environ.get("BP_HOME") or ".bp").expanduser().resolve()


def open_home() -> Home:
    root = home_path()
    if not root.is_dir():
        try:
            # It will hold the user's rows: keep it from other accounts, and out of git.
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            (root / ".gitignore").write_text("*\n")
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {root}: {error.strerror}. Set BP_HOME to another place."
            ) from error
    return Home(root)
