"""Print the oldest version that pyproject.toml allows of each package, as constraints for pip."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
project = settings["project"]
groups = (
    settings["build-system"]["requires"],
    project["dependencies"],
    *project["optional-dependencies"].values(),
)
for requirement in (requirement for group in groups for requirement in group):
    if bound := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:;.*)?", requirement):
        print(f"{bound[1]}=={bound[2]}")
    elif ">" in requirement:
        raise SystemExit(f"cannot read the lower bound of {requirement!r}")
