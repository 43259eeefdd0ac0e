"""Escapes a user's label for LaTeX, Markdown or matplotlib, so that it stays text.

$...$ stays a formula only if it is safe there. matplotlib judges whether one is well formed.
"""

import re
import textwrap
import unicodedata
from collections.abc import Callable

from pylatexenc.latexencode import get_builtin_uni2latex_dict

from smcg_sim.core.errors import log

# As in Pandoc, so that "$5 or $6" is text.
MATHEMATICS = re.compile(r"(?<!\\)\$(?=\S)([^$]*[^$\s\\])\$(?!\d)")
COMMAND = re.compile(r"\\([A-Za-z]+|.)")
MAX_ACCENTS = 4  # on one letter; TeX limits the depth of groups


def _pairs(text: str) -> dict[str, str]:
    return {word[0]: word[1:] for word in text.split()}


# The symbols that LaTeX has with no package, and their commands. CSV columns use these names too.
SYMBOLS = _pairs(
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi "
    "ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ℓell ℏhbar "
    "ℜRe ℑIm ∞infty ∂partial ∇nabla ∑sum ∏prod ∫int √surd ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∗ast "
    "⋆star ∘circ •bullet ⊕oplus ⊗otimes ⊙odot ≤le ≥ge ≠ne ≈approx ∼sim ≃simeq ≅cong ≡equiv ≪ll "
    "≫gg ∝propto ∈in ∉notin ⊂subset ⊆subseteq ⊃supset ∪cup ∩cap ∅emptyset ∀forall ∃exists ¬neg "
    "∧wedge ∨vee ⊥perp ⊤top ∥parallel ‖Vert ∠angle →to ←leftarrow ↔leftrightarrow ↑uparrow "
    "↓downarrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ↦mapsto ⟨langle ⟩rangle ⌊lfloor ⌋rfloor "
    "⌈lceil ⌉rceil †dagger ‡ddagger …ldots ⋯cdots ≺prec ≻succ ⪯preceq ⪰succeq"
)
# Much of pylatexenc's table needs a package. These are the commands in it that need none.
TEXT_COMMANDS = {*"#$%&_{}\"'.=^`~", *"c H r u v i l L o O ae AE oe OE ss".split()} | {  # noqa: SIM905
    f"text{name}"
    for name in (
        *("backslash", "asciicircum", "asciitilde", "endash", "emdash", "exclamdown"),
        *("questiondown", "quoteleft", "quoteright", "quotedblleft", "quotedblright"),
        *("section", "paragraph", "sterling", "euro", "copyright", "registered", "trademark"),
    )
}
CHARACTERS = (
    {
        chr(code): re.sub(r"\\[A-Za-z]+$", r"\g<0>{}", written)  # or the next letter would join it
        for code, written in get_builtin_uni2latex_dict().items()
        if TEXT_COMMANDS.issuperset(COMMAND.findall(written))
    }
    | {character: f"$\\{name}$" for character, name in SYMBOLS.items()}
    # These would follow a row's \\ as its argument, join in a ligature, or be another letter.
    | _pairs("[{[} *{*} `{`} |$|$ <$<$ >$>$ −$-$ °$^\\circ$ ′$'$ ⁄/")
)
# These go on any letter, even one that has an accent already. Only TeX's math accents stack.
ACCENTS = {
    mark: f"$\\{name}{{\\mbox{{%s}}}}$"
    for mark, name in _pairs(
        "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0306breve \u0307dot "
        "\u0308ddot \u030amathring \u030ccheck"
    ).items()
} | {"\u0323": r"\d{%s}", "\u0327": r"\c{%s}", "\u0331": r"\b{%s}"}
WITH_ARGUMENT = (
    *("hat", "widehat", "tilde", "widetilde", "bar", "overline", "vec", "dot", "ddot", "sqrt"),
    *("mathrm", "mathbf", "mathit", "mathsf", "mathtt", "mathcal"),
)
# The commands that a formula in a table may have. None of them reads a file or defines anything.
FORMULA_COMMANDS = {
    *SYMBOLS.values(),
    *WITH_ARGUMENT,
    *",;!|{}%#&_ ",
    *("leq", "geq", "neq", "rightarrow", "prime", "mid", "vert", "dots", "quad", "frac"),
    *("log", "ln", "exp", "min", "max", "arg", "sin", "cos", "tan", "det"),
    *("text", "operatorname", "boldsymbol", "mathbb", "left", "right"),
}
# These turn a formula into one that needs no package, and that LaTeX reads as matplotlib does.
TAKES_ARGUMENT = rf"(?<!\\)[_^]|\\(?:{'|'.join(WITH_ARGUMENT)})(?![A-Za-z])"
PLAIN_LATEX = {
    r"\\(text|operatorname)(?![A-Za-z])": r"\\mathrm",
    r"\\(boldsymbol|mathbb)(?![A-Za-z])": r"\\mathbf",
    r"\\(left|right)(?![A-Za-z])": "",
    rf"({TAKES_ARGUMENT}) *(?!\\math|\\frac)(\\[A-Za-z]+|\\.|[^ {{[])": r"\1{\2}",
    "'": "{'}",
}
NOT_MATHEMATICS = re.compile(r"(?<!\\)[#%&~]")

MARKDOWN = re.compile(
    r"[|*\\`$<\[~]"
    r"|&(?=#?\w+;)|\](?=\()"  # an entity, or the end of a link that a formula began
    r"|(?<![^\W_])_|_(?![^\W_])"  # within a word it is no emphasis
    r"|:(?=//)|(?<=www)\."  # an address would become a link
    r"|#(?=#*$)"  # it would close a heading
    r"|^[#>]|^[-+](?![\d.]|inf|$)"  # a line would become a heading, a quote or a list
)
LIST_NUMBER = re.compile(r"^(\d+)([.)] )")
# A reader that sets no mathematics takes a formula for Markdown, so it may hold no markup either.
IN_FORMULAS = {"|": "vert", "<": "lt", ">": "gt", "*": "ast"}


def _by_parts(label: str, text: Callable[[str], str], formula: Callable[[str], str]) -> str:
    """Return a label with `formula` applied to what is between $ and $, and `text` to the rest."""
    parts = MATHEMATICS.split(label)
    return "".join(formula(part) if n % 2 else text(part) for n, part in enumerate(parts))


def _has_known_commands(formula: str) -> bool:
    return FORMULA_COMMANDS.issuperset(COMMAND.findall(formula))


def latex(label: str) -> str:
    """Return a label as ASCII that pdflatex compiles with no package."""
    return _by_parts(label, _latex_text, _latex_formula)


def _latex_text(text: str) -> str:
    letters = re.findall("(?s).[\u0300-\u036f]*", text.replace("\\$", "$"))
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_letter, letters)))


def _latex_letter(letter: str) -> str:
    """Return one character, with any combining accents, as LaTeX."""
    letter = unicodedata.normalize("NFC", letter)
    if letter in CHARACTERS or (letter.isascii() and letter.isprintable()):
        return CHARACTERS.get(letter, letter)
    if letter.isspace():
        return " "
    *base, mark = list(unicodedata.normalize("NFD", letter))
    if base and mark in ACCENTS and len(base) <= MAX_ACCENTS:
        return ACCENTS[mark] % _latex_letter("".join(base))
    if len(letter) > 1:
        return "".join(map(_latex_letter, letter))
    if (simpler := unicodedata.normalize("NFKC", letter)) != letter:
        kind = unicodedata.decomposition(letter).partition(" ")[0]
        script = {"<sub>": "subscript", "<super>": "superscript"}.get(kind)
        return f"\\text{script}{{{_latex_text(simpler)}}}" if script else _latex_text(simpler)
    code = f"U+{ord(letter):04X}"
    log.warning(
        "Plain LaTeX has no %r, so the table shows %s in its place. Change the label.", letter, code
    )
    return f"{{[}}{code}]"


def _latex_formula(source: str) -> str:
    """Return a formula if LaTeX is sure to compile it, and else its source as text."""
    plain = source
    for pattern, replacement in PLAIN_LATEX.items():
        plain = re.sub(pattern, replacement, plain)
    is_safe = _has_known_commands(source) and not NOT_MATHEMATICS.search(source)
    if is_safe and _is_well_formed(plain):
        return "$" + re.sub("[^ -~]", lambda match: _latex_symbol(match[0]), plain) + "$"
    log.warning("$%s$ is not mathematics that plain LaTeX knows, so it is set as text.", source)
    return _latex_text(f"${source}$")


def _latex_symbol(letter: str) -> str:
    return (
        f"\\{SYMBOLS[letter]} " if letter in SYMBOLS else f"{{\\mbox{{{_latex_letter(letter)}}}}}"
    )


def markdown(text: str) -> str:
    """Return one line as Markdown that shows it as typed, never as HTML, a link or emphasis."""
    return LIST_NUMBER.sub(r"\1\\\2", _by_parts(text, _markdown_text, _markdown_formula))


def _markdown_text(text: str) -> str:
    return MARKDOWN.sub(r"\\\g<0>", text)


def _markdown_formula(source: str) -> str:
    if not _has_known_commands(source) or re.search(r"[`&~#]|://|www\.", source):
        return _markdown_text(f"${source}$")
    source = source.replace(r"\|", r"\Vert ").replace("](", "] (")
    written = "".join(f"\\{IN_FORMULAS[c]} " if c in IN_FORMULAS else c for c in source)
    return f"${written.rstrip()}$"


def mathtext(label: str, columns: int = 1000) -> str:
    """Return a label for matplotlib. One with no formula is wrapped at `columns` letters."""
    formulas = MATHEMATICS.findall(label)
    if formulas and all(map(_is_well_formed, formulas)):
        return _by_parts(label, _without_mathtext, _as_mathtext)
    return "\n".join(_without_mathtext(textwrap.fill(line, columns)) for line in label.split("\n"))


def _without_mathtext(text: str) -> str:
    return re.sub(r"\\?\$", r"\\$", text)


def _as_mathtext(formula: str) -> str:
    # matplotlib knows these two only by their long names.
    return "$" + re.sub(r"\\([lg]e)(?![A-Za-z])", r"\\\1q", formula) + "$"


def _is_well_formed(formula: str) -> bool:
    from matplotlib.mathtext import MathTextParser  # a table without formulas does not need it

    try:
        MathTextParser("path").parse(_as_mathtext(formula))
    except (ValueError, RecursionError):
        return False
    return True
