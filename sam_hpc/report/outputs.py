"""The files that are derived from run.h5."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from ..store.files import write_whole
from .viewer import write_viewer_files

if TYPE_CHECKING:
    from ..result import Result


def write_outputs(result: "Result", folder: Path) -> None:
    from .plots import result_picture

    columns = (map(repr, array.tolist()) for array in (result.energy_cm1, result.intensity, result.standard_error))
    rows = ["energy_cm1,intensity,standard_error", *map(",".join, zip(*columns, strict=True)), ""]
    write_whole(folder / "spectrum.csv", "\n".join(rows).encode())
    write_whole(folder / "spectrum.png", result_picture(result))
    write_viewer_files(result._run.plan.model, folder)
    # Last, so that `complete` in it vouches for the other files.
    write_whole(folder / "summary.json", json.dumps(result.summary(), indent=1, allow_nan=False, default=str).encode())
