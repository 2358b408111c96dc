"""The table of the built-in prior, which the scripts in `training` make."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from .built_in import Tables

TABLE = Path(__file__).with_name("built_in.json")


def _packed(table: dict[str, Any]) -> np.ndarray:
    rows, columns = np.triu_indices(4, m=5)
    gaussians = np.column_stack([np.array(table["gates"])[:, rows, columns], table["means"], table["floors"]])
    return np.append(table["smooth"], gaussians)


@functools.cache
def built_in_tables() -> Tables:
    stored = json.loads(TABLE.read_text("utf-8"))
    noise = stored["noise"]
    return Tables(
        _packed(stored["fronts"]), _packed(stored["contacts"]), np.array(noise["gains"]), noise["steps"]
    )
