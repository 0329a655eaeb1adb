"""Print the requirements of the project and its tests, each pinned to the lowest version that it allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["cluster"], *extras["test"]):
    if requirement.startswith(project["name"]):
        continue
    if ">=" not in requirement:
        raise SystemExit(f"pyproject.toml: {requirement} needs a lower bound")
    print(requirement.replace(">=", "=="))
