"""List the packages here, since pyproject.toml cannot both find them and move data/ into one."""

from setuptools import find_namespace_packages, setup

code = find_namespace_packages(include=["bpcore*", "tasks*", "flows*"], exclude=["*__pycache__"])
shipped = [f"tasks.data.{name}" for name in find_namespace_packages("data")]

setup(
    packages=[*code, "tasks.data", *shipped],
    package_dir={"tasks.data": "data"},
    package_data={"": ["*.gz", "*.md", "*.yaml", "LICENSE", "py.typed", "templates/*"]},
)
