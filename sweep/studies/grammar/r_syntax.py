"""Read a formula as R or Stan writes it, by respelling it for Python's parser."""

import ast
import re

# Python's `not`, `and` and `or` rank as R's `!`, `&` and `|` do; its own `&` and `|` do not.
_RESPELLINGS = (
    (r"\^", "**"),
    ("−", "-"),
    (r"(?<=[\s)])\.(?=[*/])", ""),  # Stan's .* and ./
    (r"&&?", " and "),
    (r"\|\|?", " or "),
    (r"!(?!=)", " not "),
    ("%/%", "//"),
    ("%%", "%"),
    (r"\b(?:base|stats|boot|arm)::", ""),
    (r"\b(lower|log|inv)\.(tail|p|logit)\b", r"\1_\2"),
    (r"\blambda(?=\s*=[^=])", "lambd"),  # reserved in Python; arguments match by the start of their name
    (r"\bpi\(\s*\)", "pi"),
)
_REMEDIES = (
    (r"\bna\.rm\b", "leave out `na.rm`, as a missing value always makes its cell invalid"),
    (r"\?", "write `test ? yes : no` as ifelse(test, yes, no)"),
    (r"\bif\b", "write a choice as ifelse(test, yes, no)"),
    (r"(?<![%/])%(?![%/])", "write a percentage as a share, such as 0.5, and a remainder as %%"),
    (r"//|%/(?!%)", "write a division as / or %/%"),
)


def parse(source: str) -> ast.expr:
    """The tree of a formula. A `ValueError` holds the remedy."""
    text = " ".join(source.split()).partition("#")[0]
    for pattern, remedy in _REMEDIES:
        if re.search(pattern, text):
            raise ValueError(remedy)
    for pattern, respelt in _RESPELLINGS:
        text = re.sub(pattern, respelt, text)
    try:
        tree = ast.parse(_names_last(text.strip()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError('write something like "0.5 * phi"') from None
    # Inner operations first, and without recursion: the depth has not been checked yet.
    for node in reversed(list(ast.walk(tree))):
        if isinstance(node, ast.BinOp):
            _bind_remainder_first(node)
    return tree


def _names_last(text: str) -> str:
    """Move named arguments behind the others. R allows any order, and Python does not."""
    open_calls = [[""]]  # the arguments so far within each open bracket
    for piece in re.split(r"([(),])", text):
        if piece == "(":
            open_calls.append([""])
        elif piece == "," and len(open_calls) > 1:
            open_calls[-1].append("")
        elif piece == ")" and len(open_calls) > 1:
            arguments = open_calls.pop()
            arguments.sort(key=lambda argument: bool(re.match(r"\s*(\w+\s*=[^=]|$)", argument)))
            open_calls[-1][-1] += f"({','.join(arguments)})"
        else:
            open_calls[-1][-1] += piece
    return open_calls[0][0] if len(open_calls) == 1 else text


def _bind_remainder_first(node: ast.BinOp) -> None:
    """R reads `a * b %% c` as a * (b %% c), where Python has read (a * b) % c."""
    product = node.left
    if (
        isinstance(node.op, ast.Mod | ast.FloorDiv)
        and isinstance(product, ast.BinOp)
        and isinstance(product.op, ast.Mult | ast.Div)
        and product.col_offset == node.col_offset  # else it stands in brackets
    ):
        node.right = ast.BinOp(product.right, node.op, node.right)
        node.left, node.op = product.left, product.op
