"""Text that a spreadsheet would run as a formula, made harmless in CSV by a leading apostrophe."""

import re

# Text that already has apostrophes there gets one more, so that reading undoes exactly what writing did.
_FORMULA = re.compile(r"'*\s*[-=+@＝＋－＠]|'*[\t\r]")
_NUMBER = re.compile(r"[-+](?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and guarded(text[1:]) == text else text
