"""Write a user's labels so that every format shows them as text."""

import re

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    **{character: "\\" + character for character in "&%$#_{}"},
    **{
        letter: f"$\\{name}$"
        for letter, name in zip(
            "αβγδεθλμξπρστφχψ",
            re.findall(
                r"\w+",
                "alpha beta gamma delta epsilon theta lambda mu xi pi rho sigma tau phi chi psi",
            ),
        )
    },
}


def plain(value: object) -> str:
    """One line, without the control characters that would drive a terminal."""
    return _CONTROL.sub(lambda match: " " if match[0].isspace() else "\ufffd", str(value))


def terminal(message: object) -> str:
    return "\n".join(plain(line) for line in str(message).splitlines())


def csv_cell(value: object) -> object:
    """Stop a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return value
    text = plain(value)
    is_number = re.fullmatch(r"[+-][\d.]+(e[+-]?\d+)?( \([\d.e+-]+\))?", text)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) and not is_number else text


def latex(value: object) -> str:
    return "".join(_LATEX.get(character, character) for character in plain(value))


def markdown(value: object) -> str:
    text = re.sub(r"([\\`*|<>&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", plain(value))
    return re.sub(r"\](?=[(\[:])", r"\\]", text)


def plotted(value: object) -> str:
    """Matplotlib reads `$` as mathematics, and hides legend labels that start with `_`."""
    text = plain(value).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def number_label(value: float) -> str:
    """A time as it stands in a parameter's name: short, yet exact."""
    return repr(float(value)).removesuffix(".0")


def split_name(name: str) -> tuple[str, list[str]]:
    """`hazard[1,2]` as `hazard` and its subscripts."""
    match = re.fullmatch(r"(\w+)\[(.*)\]", name)
    return (match[1], match[2].split(",")) if match else (name, [])
