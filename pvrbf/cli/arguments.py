"""The command's arguments. They have the library's names, and its messages are reworded to match."""

import argparse
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields
from typing import Any, NoReturn

from pvrbf import __version__
from pvrbf.model.options import BY_NAME, Options
from pvrbf.runtime.errors import suggest


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith((".", "?")) else "."
        self.exit(2, f"pvrbf: error: {message}{stop} See {self.prog} --help.\n")


def _value(text: str) -> Any:
    """A number if it is one; otherwise a word, such as auto or a column's name."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _list_of(kind: Callable[[str], float]) -> Callable[[str], Any]:
    def numbers(text: str) -> Any:
        try:
            values = tuple(map(kind, re.split("[,/]", text)))
        except ValueError:
            wanted = "whole numbers" if kind is int else "plain numbers"
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted} between commas") from None
        return values[0] if len(values) == 1 else values

    return numbers


def _anisotropy(text: str) -> Any:
    if text == "auto":
        return text
    from pvrbf.geometry.anisotropy import Anisotropy

    known = [field.name for field in fields(Anisotropy)]
    given = {name: _value(value) for name, _, value in (part.partition("=") for part in _names(text))}
    if not all(name in known and not isinstance(value, str) for name, value in given.items()):
        raise argparse.ArgumentTypeError(
            f"give auto, or some of {', '.join(known)}, as in azimuth=30,ratio=0.5"
        )
    return Anisotropy(**given)


def _domain(text: str) -> Any:
    if text.startswith("shell="):
        from pvrbf.geometry.shell import Shell

        return Shell(float(text.removeprefix("shell=")))
    if not text.startswith("periodic="):
        return text
    from pvrbf.geometry.domains import Periodic

    return Periodic(_list_of(float)(text.removeprefix("periodic=")))


def _by_name(text: str) -> tuple[str, Any]:
    """From rain=0,none the array's name and (0, None); without a name, the entry is for all arrays."""
    name, _, given = text.rpartition("=")
    values = [None if word.lower() in ("", "none") else _value(word) for word in _names(given)]
    return name, tuple(values) if values[1:] else False if given.lower() == "false" else values[0]


_MODEL_FORMS: dict[str, dict[str, Any]] = {
    **{
        name: {
            "type": _by_name,
            "action": "append",
            "metavar": "[NAME=]VALUE",
            "help": field.metadata["help"],
        }
        for field in fields(Options)
        if (name := field.name) in BY_NAME
    },
    "drift": {"type": _names, "metavar": "NAMES", "help": "arrays that the source and the target both hold"},
    "anisotropy": {"type": _anisotropy, "help": "auto, or as in azimuth=30,ratio=0.5"},
    "domain": {"type": _domain, "help": "sphere, euclidean, periodic=360,inf, or shell=VERTICAL_SCALE"},
    "progress_bar": {"action": argparse.BooleanOptionalAction, "help": "by default, on a terminal"},
}
_NAMES = {"type": _names, "action": "extend", "metavar": "NAMES"}
_SWITCH = {"action": "store_true"}
_FORMS: dict[str, dict[str, Any]] = {
    "coords": {
        "type": _names,
        "metavar": "X,Y[,Z]",
        "help": "coordinate columns: names, or positions from 0",
    },
    "nodata": {**_NAMES, "metavar": "VALUES", "help": "numbers or words that stand for a missing value"},
    "source_crs": {"metavar": "CRS", "help": "the input's reference system, such as EPSG:4326"},
    "delimiter": {"metavar": "CHAR", "help": "between cells: a character, tab or space"},
    "decimal": {"metavar": "CHAR", "help": "the decimal mark"},
    "encoding": {"metavar": "NAME", "help": "the code page, such as cp1251"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02/2024 is in February"},
    "sheet": {"metavar": "NAME", "help": "of a workbook"},
    "layer": {"metavar": "NAME", "help": "of a GeoPackage, or a netCDF group"},
    "classes": {"type": _list_of(int), "metavar": "N,...", "help": "lidar classes to keep; 2 is the ground"},
    "scalars": {**_NAMES, "help": "the arrays to interpolate; by default all"},
    "categorical": {**_NAMES, "help": "arrays of numbers that are labels, never to be blended"},
    "over": {
        "type": _names,
        "metavar": "NAMES",
        "help": "columns that become dimensions, or the word columns",
    },
    "no_over": {"dest": "over", "action": "store_false", "default": None, "help": "pool all rows in one map"},
    "spacing": {"type": _list_of(float), "metavar": "S", "help": "the distance between nodes"},
    "shape": {"type": _list_of(int), "metavar": "[NZ,]NY,NX", "help": "the numbers of nodes"},
    "region": {"type": _list_of(float), "metavar": "XMIN,XMAX,YMIN,YMAX", "help": "and ZMIN,ZMAX in 3-D"},
    "like": {"metavar": "FILE", "help": "take the nodes of this grid"},
    "crs": {"metavar": "CRS", "help": "the grid's reference system"},
    "mask": {"metavar": "hull|FILE", "help": "only within the data's convex hull, or a map layer's polygons"},
    "max_distance": {"type": float, "metavar": "D", "help": "no values farther than this from the data"},
    "vectors": {"type": _names, "action": "append", "metavar": "EAST,NORTH", "help": "a vector's components"},
    "transfinite": {
        "nargs": "?",
        "type": float,
        "const": True,
        "metavar": "TOL",
        "help": "fit all along lines",
    },
    "chunks": {"type": _value, "metavar": "N|auto", "help": "compute and write the grid piece by piece"},
    "tiles": {"nargs": "?", "type": int, "const": True, "metavar": "N", "help": "fit by tiles of N points"},
    "interval": {"type": float, "metavar": "D", "help": "between the contour lines of a .gpkg or .geojson"},
    "conserve": {**_SWITCH, "help": "keep the total of loads and the integral of cell data"},
    "local": {**_SWITCH, "help": "use small stencils, which keep the sides of cracks and thin walls apart"},
    "by": {"metavar": "NAME", "help": "an array of labels: fit each target only with data of its own"},
    "follow_cells": {**_SWITCH, "help": "in a global fit, follow the thin cells of boundary layers"},
    "target_coords": {"type": _names, "metavar": "X,Y[,Z]", "help": "the target's coordinate columns"},
    "normals": {"metavar": "NAME|estimate", "help": "the array of normals; by default found or estimated"},
    "closed": {"action": argparse.BooleanOptionalAction, "help": "fill all holes, or keep to the scan"},
    "tolerance": {"type": float, "metavar": "D", "help": "thin the scan, staying this close to it"},
    "error": {**_SWITCH, "help": "also write standard errors and the power function"},
    "quantiles": {"type": _list_of(float), "metavar": "Q,...", "help": "also write these, as in 0.05,0.95"},
    "exceed": {"type": _list_of(float), "metavar": "T,...", "help": "also write the chance of passing each"},
    "realizations": {"type": int, "metavar": "N", "help": "also write so many conditional simulations"},
    "seed": {"type": int, "default": 0, "metavar": "N", "help": "of the simulations"},
    "plot": {"metavar": "FILE.png", "help": "draw the result and its error"},
    "traceback": {**_SWITCH, "help": "show where an error arose"},
}
_READING = "coords nodata source_crs delimiter decimal encoding dayfirst sheet layer classes"
# command: its summary, its files, and its own options
_COMMANDS = {
    "grid": (
        "interpolate data onto a grid",
        {
            "input": "a table, grid, map layer, scan or mesh",
            "output": ".nc, .tif, .zarr, .csv, .vti, .vtk, ...; .gpkg or .geojson for contour lines",
        },
        "scalars over no_over spacing shape region like crs error plot max_distance mask vectors categorical "
        "transfinite chunks tiles interval quantiles exceed realizations seed",
    ),
    "surface": (
        "reconstruct a surface from a scan",
        {"scan": "points, with or without normals", "output": ".vtp, .ply, .stl, .obj, .vtk, ..."},
        "spacing closed normals tolerance error plot",
    ),
    "interpolate": (
        "carry data onto a mesh, or onto other points",
        {"source": "holds the values", "target": "receives them", "output": ".vtu, .vtp, .vtk, .csv, ..."},
        "scalars over no_over error plot max_distance categorical transfinite conserve "
        "local by follow_cells target_coords quantiles exceed realizations seed",
    ),
    "info": ("show what is read from a file, and how", {"input": "any file that pvrbf reads"}, ""),
}


def _add(group: Any, name: str, form: dict[str, Any]) -> None:
    group.add_argument(f"--{name.replace('_', '-')}", **form)


def _parser() -> tuple[argparse.ArgumentParser, Any]:
    parser = _Parser("pvrbf", description="Kernel (RBF) interpolation, from a file to a file.")
    parser.add_argument("--version", action="version", version=f"pvrbf {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, files, own) in _COMMANDS.items():
        usage = f"pvrbf {name} {' '.join(files).upper()} [options]"
        command = commands.add_parser(
            name, prog=f"pvrbf {name}", usage=usage, help=summary, description=f"{summary.capitalize()}."
        )
        command.allow_abbrev = False
        for file, meaning in files.items():
            command.add_argument(file, metavar=file.upper(), help=meaning)
        for option in (*own.split(), "traceback"):
            _add(command, option, _FORMS[option])
        if "categorical" in own.split():
            blending: Any = {"dest": "categorical", "action": "store_false", "default": None}
            command.add_argument("--no-categorical", **blending, help="blend all numbers, also ids")
        reading = command.add_argument_group(f"reading {next(iter(files)).upper()}")
        for option in _READING.split():
            _add(reading, option, _FORMS[option])
        if own:
            model = command.add_argument_group("the model")
            for field in fields(Options):
                plain = {"type": _value, "help": field.metadata["help"]}
                _add(model, field.name, _MODEL_FORMS.get(field.name, plain))
            straight: Any = {"dest": "circular", "action": "append_const", "const": ("", False)}
            model.add_argument("--no-circular", **straight, help="no array is an angle, however it looks")
    summary = "compile the loops for large jobs now, as for a container image"
    command = commands.add_parser(
        "compile", prog="pvrbf compile", help=summary, description=f"{summary.capitalize()}."
    )
    _add(command, "traceback", _FORMS["traceback"])
    return parser, commands.choices


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Options may be spelt with underscores, as in Python, and their values may be negative."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-(\.?\d|inf)", word) and joined and re.fullmatch(r"--[-\w]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(re.sub(r"^--\w+", lambda option: option[0].replace("_", "-"), word))
    parser, commands = _parser()
    arguments, unknown = parser.parse_known_args(joined)
    if unknown:
        word = next((word for word in unknown if word.startswith("-")), unknown[0]).partition("=")[0]
        near = suggest(word, (f"--{name.replace('_', '-')}" for name in vars(arguments)))
        commands[arguments.command].error(
            f"unknown argument {word!r}. {near.partition('The choices')[0]}".strip()
        )
    return arguments


def in_shell_words(message: str, options: Collection[str]) -> str:
    """The library's message with --coords 1,2 for coords=(1, 2)."""

    def reworded(match: re.Match[str]) -> str:
        if match[1] not in options:
            return match[0]
        flag, value = f"--{match[1].replace('_', '-')}", match[2] or "True"
        value = value.strip("()[]").replace(", ", ",")
        value = re.sub(r"""(["'])([-\w]+)\1""", r"\2", value)
        return {"True": flag, "False": f"--no-{flag[2:]}"}.get(value, f"{flag} {value}")

    value = r"""\(.*?\)|\[.*?\]|".*?"|'.*?'|[-+\w]+(?:\.\d[-+\w]*)?"""
    return re.sub(rf"(?<![\w(/.-])(\w+)=({value})?", reworded, message.replace(" in pvrbf.read", ""))
