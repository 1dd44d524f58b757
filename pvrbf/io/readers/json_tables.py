"""Tables in JSON and JSON Lines: records, columns, or rows under their names, at any depth."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pvrbf.io.axes import recognise
from pvrbf.io.geometries import is_geometry
from pvrbf.io.readers.columns import converted
from pvrbf.io.readers.decoding import utf8_text
from pvrbf.io.readers.features import layer_of
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.readers.shapes import placed
from pvrbf.io.readers.workbooks import pick

_MAP_LAYER = re.compile(rb'"type"\s*:\s*"(?:Feature|FeatureCollection|Topology)"|"geometryType"\s*:\s*"esri')
# The keys of the names and of the rows, as pandas, ERDDAP and others spell them.
_NAMED_ROWS = (("columns", "data"), ("columnNames", "rows"), ("columns", "rows"), ("fields", "data"))


def read_json(path: Path, options: ReadOptions) -> Loaded:
    """A table, unless the file is GeoJSON or one of its kin."""
    loaded = Loaded(None, options.coords)
    text = utf8_text(path, options.encoding, loaded)
    is_layer = not text.lstrip().startswith(b"[") and _MAP_LAYER.search(text)
    if is_layer or _is_bare_geometry(document := _parsed(text.decode())):
        loaded.coords = options.coords or ("x", "y")
        return layer_of(text, options, loaded)
    if not (tables := dict(_tables(document, ""))):
        raise ValueError("it is JSON of a kind that pvrbf does not read: it holds no table, and no features.")
    # A service's answer has lists about itself beside the one of its data.
    located = [key for key, table in tables.items() if recognise({name: {} for name in table})]
    if options.layer is None and len(located) > 1:
        raise ValueError(f"choose one of its tables with layer=: it has {', '.join(located)}.")
    key = max(located or tables, key=lambda key: len(tables[key]))
    key = key if options.layer is None else pick(list(tables), options.layer, "layer")
    loaded.notes += [f"the table {key!r} of {', '.join(tables)}"] if len(tables) > 1 else []
    table = tables[key]
    table.index = range(1, len(table) + 1)
    loaded.content = converted(table, options, loaded).reset_index(drop=True)
    return placed(loaded)


def _parsed(text: str) -> Any:
    """One document, or the list of those that follow each other."""
    decoder, gap, documents = json.JSONDecoder(), re.compile(r"[\s\x1e]*"), []
    end = 0
    try:
        while (start := gap.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            document, end = decoder.raw_decode(text, start)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is cut short, or is not JSON from line {error.lineno} on.") from error
    return documents[0] if len(documents) == 1 else documents


def _is_bare_geometry(node: Any) -> bool:
    return isinstance(node, dict) and "type" in node and bool({"coordinates", "geometries"} & node.keys())


def _tables(node: Any, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """The outermost tables in a document, each under the keys that lead to it."""
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        yield key, pd.DataFrame([dict(_flat(item, "")) for item in node], dtype=object)
    elif isinstance(node, list) and node[1:] and _are_rows(node):
        if all(isinstance(name, str) for name in node[0]):
            yield key, pd.DataFrame(node[1:], columns=node[0], dtype=object)
        elif len(node[0]) in (2, 3):
            yield key, pd.DataFrame(node, columns=[*"xyz"][: len(node[0])], dtype=object)
    elif isinstance(node, dict):
        if (table := _of_mapping(node)) is not None:
            yield key, table
        else:
            for name, inner in node.items():
                yield from _tables(inner, f"{key}.{name}".removeprefix("."))


def _of_mapping(node: dict[str, Any]) -> pd.DataFrame | None:
    for names, rows in _NAMED_ROWS:
        if isinstance(node.get(names), list) and _are_rows(node.get(rows)):
            table = pd.DataFrame(node[rows], columns=list(map(str, node[names])), dtype=object)
            units = zip(table, node.get("columnUnits", ()), strict=False)
            table.attrs["units"] = {name: unit for name, unit in units if unit}
            return table
    inner = list(node.values())
    if inner[1:] and _are_rows(inner):
        return pd.DataFrame(node, dtype=object)
    if inner[1:] and all(isinstance(item, dict) and item.keys() == inner[0].keys() for item in inner):
        # pandas numbers the rows inside each column; otherwise the outer keys name the rows.
        if all(name.isdecimal() for name in inner[0]):
            return pd.DataFrame(node, dtype=object)
        return pd.DataFrame([dict(_flat(item, "")) for item in inner], dtype=object)
    return None


def _are_rows(node: Any) -> bool:
    return (
        isinstance(node, list)
        and all(isinstance(row, list) for row in node)
        and len(set(map(len, node))) == 1
        and not any(isinstance(cell, list | dict) for cell in node[0])
    )


def _flat(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """A record's cells. Those of an inner record are called outer.inner."""
    for name, cell in record.items():
        if isinstance(cell, dict) and not is_geometry(cell):
            yield from _flat(cell, prefix if name in ("properties", "attributes") else f"{prefix}{name}.")
        else:
            yield prefix + name, json.dumps(cell) if isinstance(cell, list | dict) else cell
