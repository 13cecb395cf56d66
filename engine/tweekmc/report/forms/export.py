"""A store's samples as a file for other programs: CSV, netCDF or MAT."""

import json
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import scipy.io

from tweekmc.answers.rows import ResultRows
from tweekmc.errors import InputError
from tweekmc.parameters import PARAMETERS
from tweekmc.report.forms.table import no_formula
from tweekmc.report.view import name_and_unit
from tweekmc.store.zarr_store import Store

LONGEST_NAME = 60
"""MATLAB allows 63 characters."""

LONGEST_CELL = 32_767
"""Excel's limit."""

REPEATED_EVERY = 1024
"""The study and the versions stand in the first row of a CSV, and again after so many. pandas reads a long file in
pieces of a multiple of this, and warns if a column has text in some pieces and none in others."""

PARTS = {
    "truth": "true value",
    "estimate": "estimate",
    "error": "estimate less true value",
    "sigma": "stated standard deviation",
    "crlb": "Cramér–Rao bound on the standard deviation",
}
NETCDF_UNITS = {"": "1", "deg": "degree", "1/km": "km-1", "1/cm³": "cm-3", "S/m": "S m-1", "µs": "us", "µT": "uT"}
"""As UDUNITS spells them."""


def _quoted(text: str) -> str:
    return '"{}"'.format(no_formula(text).replace('"', '""'))


def _within_a_cell(study: str, whole: Path) -> str:
    """The study's JSON. If that is too long for a cell, it goes into the file `whole`, which its long entries name."""
    if len(_quoted(study)) <= LONGEST_CELL:
        return study
    whole.write_text(study, encoding="utf-8")
    warnings.warn(f"The study is too long for one cell, so all of it is in {whole}.", stacklevel=1)
    table = json.loads(study)
    for key in sorted(table, key=lambda key: -len(json.dumps(table[key]))):
        if len(_quoted(json.dumps(table))) > LONGEST_CELL:
            table[key] = f"see {whole.name}"
    return json.dumps(table)


def _write_csv(rows: ResultRows, path: Path, target: Path) -> None:
    """The study and the versions are two last columns, so that any reader takes the file as it is."""
    words = {name: np.array(list(map(_quoted, given)), object) for name, given in rows.words.items()}
    about = rows.about | {"study": _within_a_cell(rows.about["study"], target.with_suffix(".study.json"))}
    ending, written = ",".join(map(_quoted, about.values())), 0
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        for piece in rows.pieces():
            if not written:
                names = [*piece, *(f"{name}_" if name in piece else name for name in about)]
                file.write(",".join(name if re.fullmatch(r"\w+", name) else _quoted(name) for name in names) + "\n")
            cells = [words[name][values] if name in words else _numbers(values) for name, values in piece.items()]
            lines = enumerate(map(",".join, zip(*cells, strict=True)), written)
            file.write("".join(f"{line},{',' if row % REPEATED_EVERY else ending}\n" for row, line in lines))
            written += len(cells[0])


def _numbers(values: np.ndarray) -> list[str]:
    """With the digits that give each back exactly. NaN is left empty."""
    form = "%.9g\n" if values.dtype == np.float32 else "%r\n"
    return (form * len(values) % tuple(values.tolist())).replace("nan", "").split("\n")[:-1]


def _plain_names(names: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """Each name in the letters that MATLAB and netCDF allow."""
    found: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:LONGEST_NAME]
        candidates = (f"{plain}{number or ''}" for number in range(1000))
        found[name] = next(candidate for candidate in candidates if candidate not in (*taken, *found.values()))
    return found


def _described(name: str, rows: ResultRows) -> tuple[str, str | None]:
    """A column's name for readers, and its unit. That of a user's own output may be unknown."""
    quantity, _, part = name.rpartition("_")
    if quantity in rows.store.plan.quantities and part in PARTS:
        words, unit = name_and_unit(quantity)
        return f"{words}: {PARTS[part]}", unit
    words, unit = name_and_unit(name)
    return words, unit if unit or name in (*PARAMETERS, "realisation") else None


def _write_netcdf(rows: ResultRows, path: Path, _: Path) -> None:
    columns = rows.whole()
    with scipy.io.netcdf_file(path, "w", version=2) as file:
        file.createDimension("row", rows.count)
        for key, text in rows.about.items():
            setattr(file, key, text.encode())
        for name, plain in _plain_names(list(columns), ["row"]).items():
            values, dimensions = columns.pop(name), ["row"]
            if name in rows.words:
                words = np.array([word.encode(errors="replace") for word in rows.words[name]])
                values = words[values].view("S1").reshape(len(values), -1)
                dimensions = ["row", f"{plain}_letters"]
                file.createDimension(dimensions[1], values.shape[1])
            variable = file.createVariable(plain, "c" if name in rows.words else values.dtype, dimensions)
            variable[:] = values
            long_name, unit = _described(name, rows)
            variable.long_name = long_name.encode(errors="replace")
            if name in rows.words:
                variable._Encoding = b"utf-8"
            elif unit is not None:
                variable.units = NETCDF_UNITS.get(unit, unit).encode()


def _mat_text(words: list[str], places: np.ndarray) -> np.ndarray:
    """A matrix of letters, or a cell array if any is not ASCII. Octave would fill a matrix byte by byte."""
    return np.array(words, str if all(map(str.isascii, words)) else object)[places]


def _write_mat(rows: ResultRows, path: Path, _: Path) -> None:
    columns = rows.whole()
    columns |= {name: _mat_text(words, columns[name]) for name, words in rows.words.items()}
    names = _plain_names(columns, rows.about)
    about = {key: text if text.isascii() else json.dumps(json.loads(text)) for key, text in rows.about.items()}
    with path.open("wb") as file:
        scipy.io.savemat(file, {names[name]: values for name, values in columns.items()} | about, oned_as="column")


WRITERS = {".csv": _write_csv, ".nc": _write_netcdf, ".mat": _write_mat}
"""Each takes the rows, the file to write, and the name that this will have."""


def export(out: str | os.PathLike[str], path: Path) -> int:
    """Write the samples in `out` in the format that the file's name asks for. The result is the number of rows."""
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"The file's name must end in .csv, .nc or .mat, not {path.name!r}.")
    rows, draft = ResultRows(Store(out)), path.with_name(f".{path.name}.draft")
    try:
        draft.touch()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    try:
        WRITERS[path.suffix.lower()](rows, draft, path)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)
    return rows.count
