"""Escapes a user's label for LaTeX, Markdown or matplotlib, so that it stays text.

In each of them, $...$ stays a formula only if the target can set it safely.
"""

import re
import textwrap
import unicodedata
from collections import deque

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
WORDS = {*SYMBOLS.values(), *",;!|{}%#&_ "} | set(
    "leq geq neq rightarrow prime mid vert dots quad log ln exp min max arg sin cos tan det".split()  # noqa: SIM905
)
# The commands that take an argument, and the nearest in plain LaTeX to those that need a package.
WRAPPERS = {
    name: name
    for name in (
        *("hat", "widehat", "tilde", "widetilde", "bar", "overline", "vec", "dot", "ddot", "sqrt"),
        *("mathrm", "mathbf", "mathit", "mathsf", "mathtt", "mathcal", "frac"),
    )
} | {"text": "mathrm", "operatorname": "mathrm", "boldsymbol": "mathbf", "mathbb": "mathbf"}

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
FORMULA_COMMANDS = {*WORDS, *WRAPPERS, "left", "right"}


def latex(label: str) -> str:
    """Return a label as ASCII that pdflatex compiles with no package."""
    parts = MATHEMATICS.split(label)
    return "".join(
        _latex_formula(part) if n % 2 else _latex_text(part) for n, part in enumerate(parts)
    )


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
    tokens = deque([*re.findall(r"\\[A-Za-z]+|\\?\S|\\ ", source), "}"])
    try:
        written = _group(tokens)
        if not tokens:
            return f"${written}$"
    except (ValueError, IndexError):
        pass
    log.warning("$%s$ is not mathematics that plain LaTeX knows, so it is set as text.", source)
    return _latex_text(f"${source}$")


def _group(tokens: deque[str]) -> str:
    """Consume the tokens up to the closing brace, and return them as LaTeX."""
    written, scripts = "", set[str]()
    while (token := tokens.popleft()) != "}":
        if token in scripts:
            raise ValueError("a double script")
        if token in ("_", "^"):
            scripts.add(token)
            written += token + _argument(tokens)
        else:
            scripts.clear()
            written += _atom(token, tokens)
    return written.strip()


def _argument(tokens: deque[str]) -> str:
    token = tokens.popleft()
    return _atom(token, tokens) if token == "{" else f"{{{_atom(token, tokens)}}}"


def _atom(token: str, tokens: deque[str]) -> str:
    name = token[1:] if token[0] == "\\" else SYMBOLS.get(token)
    if name in WRAPPERS:
        arguments = "".join(_argument(tokens) for _ in range(1 + (name == "frac")))
        return f"{{\\{WRAPPERS[name]}{arguments}}}"
    if name and name in WORDS:
        return f"\\{name} " if name.isalpha() else f"\\{name}{{}}"
    if name in ("left", "right"):
        return ""
    if name is not None or token in "}_^#%&~":
        raise ValueError("an unknown command")
    if token == "{":
        return f"{{{_group(tokens)}}}"
    if token == "'":
        return "{'}"
    return token if "!" <= token <= "~" else f"\\mbox{{{_latex_letter(token)}}}"


def markdown(text: str) -> str:
    """Return one line as Markdown that shows it as typed, never as HTML, a link or emphasis."""
    parts = MATHEMATICS.split(text)
    line = "".join(
        _markdown_formula(part) if n % 2 else _markdown_text(part) for n, part in enumerate(parts)
    )
    return LIST_NUMBER.sub(r"\1\\\2", line)


def _markdown_text(text: str) -> str:
    return MARKDOWN.sub(r"\\\g<0>", text)


def _markdown_formula(source: str) -> str:
    commands = COMMAND.findall(source)
    if not FORMULA_COMMANDS.issuperset(commands) or re.search(r"[`&~#]|://|www\.", source):
        return _markdown_text(f"${source}$")
    source = source.replace(r"\|", r"\Vert ").replace("](", "] (")
    written = "".join(f"\\{IN_FORMULAS[c]} " if c in IN_FORMULAS else c for c in source)
    return f"${written.rstrip()}$"


def mathtext(label: str, columns: int = 1000) -> str:
    """Return a label for matplotlib. One with no formula is wrapped at `columns` letters."""
    from matplotlib.mathtext import MathTextParser  # tables do not need matplotlib

    def text(part: str) -> str:
        return re.sub(r"\\?\$", r"\\$", part)

    def formula(part: str) -> str:
        # matplotlib knows these two only by their long names.
        return "$" + re.sub(r"\\([lg]e)(?![A-Za-z])", r"\\\1q", part) + "$"

    parts = MATHEMATICS.split(label)
    if len(parts) > 1:
        mixed = "".join(formula(part) if n % 2 else text(part) for n, part in enumerate(parts))
        try:
            MathTextParser("path").parse(mixed)
        except (ValueError, RecursionError):
            pass
        else:
            return mixed
    return "\n".join(text(textwrap.fill(line, columns)) for line in label.split("\n"))
