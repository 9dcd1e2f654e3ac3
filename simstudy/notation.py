"""Labels that hold mathematics, and their forms for LaTeX, for matplotlib and for plain text.

A label is text, with two exceptions. One that the user gives as {tex: …} is kept between two marks, so that it can be
part of a title or a cell. And a Greek or accented letter with a subscript, such as θ_a, is notation.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping

from simstudy.errors import InputError

_OPEN, _CLOSE = "\ue000", "\ue001"  # Unicode leaves these characters to programs
_MARKED = re.compile(f"{_OPEN}(.*?){_CLOSE}")
# An underscore that follows neither a Greek nor an accented letter belongs to a name.
_NOTATION = re.compile(r"(?:([A-Za-z])([\u0302-\u0304])|([\u0391-\u03c9]))_([+−±]|[A-Za-z0-9]+(?:\.\d+)?)")
_ACCENTED = re.compile(r"([A-Za-z\u0391-\u03c9])([\u0302-\u0304])")
_ACCENTS = {"\u0302": r"\hat", "\u0303": r"\tilde", "\u0304": r"\bar"}
_SUBSCRIPTS = dict(zip("0123456789", "₀₁₂₃₄₅₆₇₈₉", strict=True))

_COMMANDS = {"−": "-", "±": r"\pm", "×": r"\times", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "∞": r"\infty"}
_COMMANDS |= {"√": r"\surd", "≈": r"\approx", "∫": r"\int", "²": "^2", "³": "^3", "⁴": "^4"}
_COMMANDS |= {lowered: f"_{digit}" for digit, lowered in _SUBSCRIPTS.items()}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _COMMANDS[_letter] = "\\" + (_name.title() if _letter.isupper() else _name.lower())
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{"[": "{[}", "*": "{*}", "<": "$<$", ">": "$>$", "|": "$|$"},
}


def mathematics(tex: str) -> str:
    """Return the label that stands for this mathematics."""
    return f"{_OPEN}{' '.join(tex.strip().strip('$').split())}{_CLOSE}"


def label_of(given: object) -> str:
    """Return the label for what a user gave as one: any text, or {tex: …}."""
    if not isinstance(given, Mapping):
        return str(given)
    if set(given) != {"tex"}:
        raise InputError(rf"A label must be text, or mathematics as in {{tex: '\hat\mu'}}; got {dict(given)!r}.")
    return mathematics(str(given["tex"]))


def has_mathematics(label: str) -> bool:
    return _OPEN in label


def split(pattern: str, label: str) -> list[str]:
    """Split the label where the pattern matches, but not inside its mathematics."""
    return re.split(f"(?:{pattern})(?![^{_OPEN}]*{_CLOSE})", label)


def readable(label: str) -> str:
    r"""Return the label as plain text.

    >>> readable("the " + mathematics(r"\tilde\mu_1^2 + \hat{x}_{\mathrm{ML}}"))
    'the μ̃₁² + x̂_ML'
    """
    return _MARKED.sub(lambda found: _without_markup(found[1]), label) if _OPEN in label else label


def converted(label: str, of_text: Callable[[str], str], of_mathematics: Callable[[str], str]) -> str:
    """Return the label with one function applied to its text, and another to its mathematics and notation."""
    label = _NOTATION.sub(_marked_notation, label)
    # Splitting leaves the mathematics at the odd places.
    return "".join(
        (of_mathematics if place % 2 else of_text)(piece) for place, piece in enumerate(_MARKED.split(label))
    )


def to_latex(label: str) -> str:
    r"""Return LaTeX that prints the label, and that needs no package.

    >>> print(to_latex("m̃_a at δ = 1, 5% of a_b"))
    $\tilde{m}_{\mathrm{a}}$ at $\delta$ = 1, 5\% of a\_b
    """
    return with_commands(converted(label, escaped, "${}$".format))


def escaped(text: str) -> str:
    """Return the text without the characters that LaTeX would take for markup."""
    text = re.sub(r"(?<!\S)-(?=\.?\d)", "−", text)
    # An empty group keeps two hyphens from joining into a dash.
    runs = re.split("(?<=-)(?=-)", text)
    return "{}".join("".join(_ESCAPES.get(character, character) for character in run) for run in runs)


def split_at_dollars(latex: str) -> list[str]:
    """Split LaTeX into its text, at the even places, and its mathematics, at the odd places."""
    return re.split(r"(?<!\\)\$", latex)


def with_commands(latex: str) -> str:
    """Return the LaTeX with commands in place of the Greek letters, accents and signs that pdflatex does not know."""
    if latex.isascii():
        return latex
    pieces = split_at_dollars(latex.replace("\u200b", ""))
    pieces[0::2] = map(_commands_in_text, pieces[0::2])
    pieces[1::2] = map(_commands_in_mathematics, pieces[1::2])
    return "$".join(pieces).replace("–", "--")


def _commands_in_text(text: str) -> str:
    text = _ACCENTED.sub(lambda found: f"${_accent_command(found)}$", text)
    return "".join(f"${_COMMANDS[each]}$" if each in _COMMANDS else each for each in text)


def _commands_in_mathematics(tex: str) -> str:
    tex = _ACCENTED.sub(_accent_command, tex)
    # A space ends each command, and is removed again where no letter can follow.
    tex = "".join(f"{_COMMANDS[each]} " if each in _COMMANDS else each for each in tex)
    return re.sub(r" (?=[_^}]|$)", "", tex)


def _accent_command(accented: re.Match[str]) -> str:
    letter, accent = accented.groups()
    return f"{_ACCENTS[accent]}{{{_COMMANDS.get(letter, letter)}}}"


def _marked_notation(notation: re.Match[str]) -> str:
    if notation.string.count(_OPEN, 0, notation.start()) > notation.string.count(_CLOSE, 0, notation.start()):
        return notation[0]  # it is mathematics already
    letter, accent, greek, subscript = notation.groups()
    symbol = greek or f"{_ACCENTS[accent]}{{{letter}}}"
    return mathematics(f"{symbol}_{{{subscript}}}" if subscript in "+−±" else f"{symbol}_{{\\mathrm{{{subscript}}}}}")


def _without_markup(tex: str) -> str:
    """Return the mathematics in Unicode. Meanwhile, a null character marks where each command ends."""
    symbols = {command: symbol for symbol, command in _COMMANDS.items() if command.startswith("\\")}
    symbols |= {r"\leq": "≤", r"\geq": "≥", r"\neq": "≠", r"\sqrt": "√", r"\varepsilon": "ε", r"\cdot": "·"}
    tex = re.sub(r"\\(?:mathrm|mathbf|mathit|mathcal|text|operatorname|left|right)\b", "", tex)  # fonts and sizes
    tex = re.sub(r"\\wide(?=hat|tilde)", r"\\", tex)
    tex = re.sub(r"\\frac\{(.*?)\}\{(.*?)\}", r"\1/\2", tex)
    tex = re.sub(r"\\[A-Za-z]+", lambda command: symbols.get(command[0], command[0]) + "\0", tex)
    for accent, command in _ACCENTS.items():
        tex = re.sub(re.escape(command) + r"\0\s*\{*(.)", r"\1" + accent, tex)
    tex = re.sub(r"\\[,;! ]", " ", tex.replace("\0", ""))
    tex = re.sub(
        r"_(?:\{(\d+)\}|(\d))", lambda digits: "".join(map(_SUBSCRIPTS.__getitem__, digits[1] or digits[2])), tex
    )
    tex = re.sub(r"\^(?:\{([234])\}|([234]))", lambda power: "²³⁴"[int(power[1] or power[2]) - 2], tex)
    return re.sub(r"[\\{}]", "", tex)
