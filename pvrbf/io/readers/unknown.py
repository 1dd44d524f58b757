"""Files whose names do not tell their kind: text, JSON, a map layer, or something that is not read."""

import re
from contextlib import nullcontext, suppress
from pathlib import Path

from pvrbf.io.readers.decoding import utf8_text
from pvrbf.io.readers.delimited import first_lines, read_text
from pvrbf.io.readers.features import read_features
from pvrbf.io.readers.json_tables import read_json
from pvrbf.io.readers.layout import is_tabular
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.runtime.errors import require


def read_unknown(path: Path, options: ReadOptions) -> Loaded:
    """The first note is the kind that the file turned out to be."""
    try:
        text = utf8_text(path, options.encoding, Loaded(None))
    except ValueError:
        if options.encoding:
            raise
        return _as_layer(path, options, "it is neither text nor in a format that pvrbf reads")
    if re.match(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[', text):
        return _named("JSON", read_json(path, options))
    if re.match(rb"\s*<[?!a-zA-Z][^>]*>\s*<", text):
        return _as_layer(path, options, "it is XML of a kind that pvrbf does not read")
    if options.layer is not None:
        raise ValueError("layer= does not apply to this kind of file (text).")
    is_table = options.delimiter or options.coords or is_tabular(first_lines(text))
    with nullcontext() if is_table else suppress(ValueError):
        # Otherwise it takes a header to tell a short table under long notes from stray numbers.
        if (loaded := read_text(path, options)).coords is None or is_table:
            return _named("text", loaded)
    return _as_layer(path, options, "it is text of a kind that pvrbf does not read, with no rows of numbers")


def _named(kind: str, loaded: Loaded) -> Loaded:
    loaded.notes.insert(0, kind)
    return loaded


def _as_layer(path: Path, options: ReadOptions, otherwise: str) -> Loaded:
    try:
        pyogrio = require("pyogrio", "gis", "Reading map layers")
    except ImportError as error:
        raise ValueError(f"{otherwise}, unless it is a map layer. {error}") from None
    # A virtual layer only points to others, which may be anywhere.
    if path.suffix.lower() != ".vrt":
        with suppress(pyogrio.errors.DataSourceError):
            return _named("map layer", read_features(path, options))
    raise ValueError(f"{otherwise}: export it as CSV, GeoPackage or netCDF.")
