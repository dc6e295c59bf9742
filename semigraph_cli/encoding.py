"""Print λ and its like on a console whose encoding lacks them."""

import codecs
from typing import Any

_SPELLINGS = {"λ": "lam", "γ": "gamma", "√": "sqrt ", "±": "+/-", "µ": "u", "×": "x", "·": "*", "†": "+", "‡": "++"}
_SPELLINGS |= {"…": "...", "−": "-", "–": "-", "’": "'", "≤": "<="}
SPELL = "semigraph.spell"  # the name of the error handler


def _spell(error: Any) -> tuple[str, int]:
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(each) or ascii(each)[1:-1] for each in lacking), error.end


codecs.register_error(SPELL, _spell)


def spelled_for(stream: Any, text: str) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL).decode(encoding)
