"""A store's samples as a file for other programs: CSV, netCDF or MAT."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import scipy.io

from tweekmc.answers.rows import ResultRows
from tweekmc.errors import InputError
from tweekmc.report.forms.table import no_formula
from tweekmc.store.zarr_store import Store

LONGEST_NAME = 60
"""MATLAB allows 63 characters."""


def _quoted(text: str) -> str:
    return '"{}"'.format(no_formula(text).replace('"', '""'))


def _write_csv(rows: ResultRows, path: Path) -> None:
    """The study and the versions are two last columns of the first row, so that any reader takes the file as it is."""
    words = {name: np.array(list(map(_quoted, given)), object) for name, given in rows.words.items()}
    ending = ",".join(map(_quoted, rows.about.values()))
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        for number, piece in enumerate(rows.pieces()):
            if not number:
                names = [*piece, *(f"{name}_" if name in piece else name for name in rows.about)]
                file.write(",".join(name if re.fullmatch(r"\w+", name) else _quoted(name) for name in names) + "\n")
            cells = [words[name][values] if name in words else _numbers(values) for name, values in piece.items()]
            lines = list(map(",".join, zip(*cells, strict=True)))
            file.write(f"{lines[0]},{',' if number else ending}\n")
            file.write("".join(f"{line},,\n" for line in lines[1:]))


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


def _write_netcdf(rows: ResultRows, path: Path) -> None:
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
            if name in rows.words:
                variable._Encoding = b"utf-8"


def _write_mat(rows: ResultRows, path: Path) -> None:
    columns = rows.whole()
    columns |= {name: np.array(words)[columns[name]] for name, words in rows.words.items()}
    names = _plain_names(columns, rows.about)
    with path.open("wb") as file:
        scipy.io.savemat(file, {names[name]: values for name, values in columns.items()} | rows.about, oned_as="column")


WRITERS = {".csv": _write_csv, ".nc": _write_netcdf, ".mat": _write_mat}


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
        WRITERS[path.suffix.lower()](rows, draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)
    return rows.count
