"""Any text as ASCII that pdfLaTeX sets without a package."""

import re
import unicodedata
import warnings

_SPECIAL = {
    **{char: "\\" + char for char in "#$%&_{}"},
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\symbol{34}}",  # Only the typewriter font has a straight one.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _commands(form: str, pairs: str) -> dict[str, str]:
    """Each word of `pairs` is a character and then the name of its command."""
    return {pair[0]: form % pair[1:] for pair in pairs.split()}


_SIGNS = {
    **_commands(
        r"\ensuremath{\%s}",
        "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
        "λlambda μmu µmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi "
        "ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ℓell ±pm "
        "×times ·cdot ≤leq ≥geq ≠neq ≈approx ∞infty →rightarrow ←leftarrow ∇nabla",
    ),
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **_commands(r"\ensuremath{^%s}", "⁰0 ¹1 ²2 ³3 ⁴4 ⁵5 ⁶6 ⁷7 ⁸8 ⁹9 ⁻- °\\circ"),
    **_commands(r"\ensuremath{_%s}", "₀0 ₁1 ₂2 ₃3 ₄4 ₅5 ₆6 ₇7 ₈8 ₉9"),
    **_commands(
        r"\%s{}",
        "†dag ‡ddag §S ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi …dots –textendash —textemdash "
        "‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright",
    ),
    **_commands(r"{\fontencoding{T1}\selectfont\%s}", "ðdh ÐDH þth ÞTH đdj ĐDJ"),
    "−": r"\ensuremath{-}",
}
# By the combining character that Unicode splits off a letter.
_ACCENTS = {
    **_commands(r"\%s{%%s}", "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\""),
    **_commands(r"\%s{%%s}", "\u030ar \u030bH \u030cv \u0323d \u0326textcommabelow \u0327c"),
    "\u0328": r"{\fontencoding{T1}\selectfont\k{%s}}",
}


def escaped(text: str) -> str:
    """Every character stands for itself."""
    text = with_commands("".join(_SPECIAL.get(char, char) for char in text))
    if lacking := sorted(set(re.findall("[^ -~]", text))):
        warnings.warn(
            f"pdfLaTeX lacks {' '.join(lacking)}, so the table shows escapes such as "
            f"{ascii(lacking[0])[1:-1]}. If your preamble can set them, use --label with "
            "--raw-labels.",
            stacklevel=1,
        )
        text = re.sub("[^ -~]", lambda letter: escaped(ascii(letter[0])[1:-1]), text)
    return re.sub(r"([-,'])(?=\1)", r"\1{}", text)  # Two in a row would join into another sign.


def with_commands(text: str) -> str:
    """Only the letters and signs outside ASCII change, and only those that have a command."""
    return "".join(map(_command, unicodedata.normalize("NFC", text)))


def _command(char: str) -> str:
    letter, *accents = list(unicodedata.normalize("NFD", char))
    if char in _SIGNS or not (letter.isascii() or letter in _SIGNS) or {*accents} - {*_ACCENTS}:
        return _SIGNS.get(char, char)
    text = _SIGNS.get(letter, letter)
    for accent in accents:
        text = _ACCENTS[accent] % text
    return text
