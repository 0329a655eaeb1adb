"""The file that thresholds, contours or a summary are saved in."""

from collections.abc import Sequence

import xarray as xr

from sweep.analysis.exporting import export
from sweep.errors import InputError
from sweep.files.writing import Location, check_output
from sweep.store import layout, netcdf
from sweep.store.own_files import refuse_other_result
from sweep.store.reading import as_cube
from sweep.studies.arguments import StudyLike
from sweep.studies.loading import load


class AnswerFile:
    """It is checked before the work begins. Without `out`, nothing is saved."""

    def __init__(
        self, out: Location | None, source: StudyLike | None, suffixes: Sequence[str] = (".csv", ".nc")
    ) -> None:
        self.path = self._study = None
        if out is None:
            return
        if source is not None:
            cube = as_cube(source)
            self._study = load(source if cube is None else cube)
        self.path = check_output(out, suffixes, self._study.files if self._study else ())
        if self.path.suffix.lower() == ".nc":
            if self._study is None:
                raise InputError(f"{out}: netCDF carries the study; add `study=`, or save it as CSV")
            refuse_other_result(self.path, ["threshold", "summarize"])

    def save(self, answer: xr.Dataset, command: str) -> None:
        """Call it before the `Asker` exits, which deletes the blocks that were kept."""
        if self.path is None:
            return
        if self._study is None:
            export(answer, self.path)
        elif self.path.suffix.lower() == ".nc":
            netcdf.write(self.path, answer.assign_attrs(layout.provenance(self._study, f"sweep {command}")))
        else:
            export(answer.assign_attrs(study=self._study.text), self.path)

    def save_thresholds(self, answer: xr.Dataset, along: str) -> None:
        """Or their summary. The notes of the variable become those of the file."""
        own = dict(answer[along].attrs)
        notes = {key: own.pop(key) for key in ("notes", "notes_crc32") if key in own}
        answer = answer.copy().assign_attrs(notes)
        answer[along].attrs = own
        self.save(answer, f"threshold along {along}")
