"""The files that ship with the package: the studies, the published table and the cluster profiles."""

from pathlib import Path

from tweekmc.errors import InputError, unknown_name


def folder(kind: str) -> Path:
    """`studies` or `cluster`. A wheel has them inside the package, and a checkout at its top."""
    package = Path(__file__).parent
    inside = package / "bundled" / kind
    return inside if inside.is_dir() else package.parents[1] / kind


def names(kind: str) -> list[str]:
    """The names of the bundled TOML files of this kind."""
    return sorted(path.stem for path in folder(kind).glob("*.toml"))


def find(kind: str, source: str | Path, what: str) -> Path:
    """The file `source`, or else the bundled one of that name."""
    path = Path(source)
    if path.is_file():
        return path
    if str(source).lower() in names(kind):
        return folder(kind) / f"{str(source).lower()}.toml"
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"No {what} file {source}. Give a TOML file or a bundled name: {', '.join(names(kind))}.")
    raise unknown_name(what, str(source), names(kind))
