"""The names that the docstrings' examples take for granted. Not part of the wheel."""

from pathlib import Path
from typing import Any

import control
import numpy as np
import pytest

import bilincontrol


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace: dict[str, Any], tmp_path: Path) -> None:
    doctest_namespace.update(bc=bilincontrol, np=np, control=control, folder=tmp_path)
