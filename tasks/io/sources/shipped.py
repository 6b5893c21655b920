"""Where the data sets and study files that come with the package are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]

# A wheel holds them inside this package; a checkout holds them beside it.
SHIPPED = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"
ACIC_FOLDER = SHIPPED / "acic"


def built_in_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((SHIPPED / "studies").glob("*.yaml"))}
