"""Print a pin to the lower bound of each dependency that users get, one to a line."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"] + extras["polars"]:
    print(requirement.replace(">=", "=="))
