"""Which columns are a depth, a height or a pressure, and which way they point."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_DOWN = re.compile(
    r"(?<![a-z])(depth|dep[hm]?|tiefe|prof(ondeur|undidade?)?|pres(sure|s)?|plev|d?bar|hpa)(?![a-z])"
)
_UP = re.compile(r"(?<![a-z])(height|alt(itude)?|elev(ation)?|ele|z|h[oö]e?he)(?![a-z])")
_PRESSURE = re.compile(r"[hk]?pa|[dm]?bars?|(deci|milli)bars?|mb|atm", re.I)


def vertical_attrs(name: str, attrs: Mapping[str, Any], values: Any = ()) -> dict[str, str]:
    """CF's `positive` for a column that is vertical by its attributes or by its name; otherwise nothing."""
    if "positive" in attrs:
        return {"positive": str(attrs["positive"])}
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", f"{name} {attrs.get('standard_name', '')}").lower()
    if _DOWN.search(words) or _PRESSURE.fullmatch(str(attrs.get("units", ""))):
        # Some people write depths as negative numbers.
        return {"positive": "up" if np.sum(np.less(values, 0)) > np.sum(np.greater(values, 0)) else "down"}
    return {"positive": "up"} if _UP.search(words) else {}
