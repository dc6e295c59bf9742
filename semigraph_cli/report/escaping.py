"""Write any text so that LaTeX and Markdown show it as it is."""

import html
import re
import unicodedata

_LATEX = {character: f"\\{character}" for character in "&%#_{}"} | {
    "$": r"$\mathdollar$",  # \$ may bring in a bitmap font
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # These would be read as the argument of a \\ before them.
    "[": "{[}",
    "*": "{*}",
    "×": r"$\times$",
    "−": "$-$",
    "µ": r"$\mu$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "ı": r"{\i}",
}
_READ_AS_UTF8 = "ßøØæÆœŒłŁ–—‘’“”…†‡°·€£§©"  # by pdflatex, with no package
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LATEX |= {
    letter: f"$\\{name}$" for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
}


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if " " <= character <= "~" or character in _READ_AS_UTF8:
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}]"  # pdflatex would stop at it


def latex_text(text: str) -> str:
    """Escape text for pdflatex with no further package. A character that it cannot set is given as its code point."""
    escaped = "".join(map(_latex_character, " ".join(unicodedata.normalize("NFC", text).split())))
    return re.sub(r"([-'])(?=\1)", r"\1{\\kern0pt}", escaped)  # or -- would become a dash


def markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|#]|^[-+]|(?<=^\d)[.)]", r"\\\g<0>", html.escape(" ".join(text.split()), quote=False))
    return re.sub(r"[$~@]|:(?=//)", lambda match: f"&#{ord(match[0])};", escaped)  # some dialects give these a meaning
