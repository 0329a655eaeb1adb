"""Where commands put their results."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.errors import InputError
from sweep.files.writing import check_output

if TYPE_CHECKING:
    from sweep.studies.study import Study


def default_output(study: "Study", tag: str = "") -> Path:
    path = Path(f"{study.name}{tag}.nc")
    is_input = path.exists() and any(path.samefile(source) for source in study.files)
    return Path(f"{study.name}{tag}_again.nc") if is_input else path


def result_and_figure(
    path: Path, study: "Study", overwrite: bool, no_plot: bool, replaces: str | None = None
) -> tuple[Path, Path | None]:
    """Where a result and its figure go. An earlier result of the kind `replaces` needs no `overwrite`."""
    from sweep.store.own_files import free_figure_name, kind_of_result

    path = check_output(path, [".nc"], study.files)
    if path.exists():
        if not (overwrite or (replaces and kind_of_result(path) == replaces)):
            raise InputError(f"{path}: it exists; choose another output, or add --overwrite")
        logging.getLogger("sweep").info("Replacing %s.", path)
    return path, None if no_plot else check_output(free_figure_name(path.with_suffix(".png")))


def announce(*paths: Path | None) -> None:
    if any(paths):
        logging.getLogger("sweep").info("Saved %s.", " and ".join(str(path) for path in paths if path))
