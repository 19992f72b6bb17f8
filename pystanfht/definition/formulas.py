"""Parse formulas, and keep what they can call to a list of transforms."""

import ast
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from ..errors import InputError, find_name, option
from ..limits import MOST_TERMS, check_limit

ELEMENTWISE = ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt")
# formulaic evaluates terms as Python, and a saved fit carries its formulas.
CALLABLE = {
    *ELEMENTWISE,
    *(f"np.{name}" for name in ELEMENTWISE),
    *("C", "I", "bs", "center", "poly", "scale", "Treatment", "contr.treatment"),
}
# A column hides a function of its name, so each function also has a name with this mark.
CALL_MARK = "__function"
CONTEXT: dict[str, Any] = {name: getattr(np, name) for name in ELEMENTWISE}
CONTEXT |= {name + CALL_MARK: function for name, function in {**TRANSFORMS, **CONTEXT}.items()}
CATEGORY_OF_COLUMN = r"C\((\w+|`[^`]*`)[,)]"
SYNTAX = (
    *(ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def parse_formula(text: str) -> tuple[SimpleFormula, list[str]]:
    """The parsed formula and the columns that it uses."""
    if not isinstance(text, str):
        raise InputError(f"A formula is text such as 'arm + bmi'; got {text!r}.")
    if text.strip() == ".":
        raise InputError("A formula must name its terms, as in 'arm + bmi'; '.' is not supported.")
    if random := re.search(r"\([^()|]*\|\|? *(`[^`]*`|[\w.]+)[^()]*\)", _without_calls(text)):
        raise InputError(
            f"Random effects such as {random[0]} cannot stand in a formula. Each subject already "
            f"has its own frailties. A fit takes {option('site', random[1].strip('`'))}. To give "
            f"each level a coefficient instead, write + C({random[1]})."
        )
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        advice = " Put `backticks` around a name with spaces." if re.search(r"\w +\w", text) else ""
        raise InputError(f"Cannot read the formula {text!r}: {reason}{advice}") from error
    if not isinstance(formula, SimpleFormula):
        raise InputError(f"A formula lists terms only, as in 'arm + bmi'; got {text!r}.")
    if "1" not in [str(term) for term in formula]:
        raise InputError(f"The formula {text!r} drops the intercept, which the model needs.")
    check_limit("The formula", len(formula), MOST_TERMS, "terms")
    columns = [name for term in formula for factor in term.factors for name in _columns(factor)]
    return formula, list(dict.fromkeys(columns))


def has_terms(text: str) -> bool:
    """Beyond the intercept."""
    return text != "1" and len(parse_formula(text)[0]) > 1


def _without_calls(text: str) -> str:
    """A bar inside I() means "or", and one inside quotes is only a letter."""
    text = re.sub(r"""'.*?'|".*?"|`[^`]*\|[^`]*`""", "", text)
    depths = np.cumsum([(letter == "(") - (letter == ")") for letter in text])
    for call in reversed(list(re.finditer(r"\w\(", text))):
        after = depths[call.end() :] < depths[call.end() - 1]
        end = call.end() + int(np.argmax([*after, True]))
        text = text[: call.start()] + " " * (end + 1 - call.start()) + text[end + 1 :]
    return text


def columns_declared_categorical(formula: SimpleFormula, alone: bool = False) -> set[str]:
    """The columns that appear inside C(); with `alone`, only as its whole first argument."""
    start = CATEGORY_OF_COLUMN if alone else r"C\("
    expressions = [factor.expr for term in formula for factor in term.factors]
    return {
        name for text in expressions if re.match(start, text) for name in _expression_columns(text)
    }


def columns_in_arithmetic(text: str) -> list[str]:
    """Those that some term calculates with, and does not take as they are or as categories."""
    factors = [factor for term in parse_formula(text)[0] for factor in term.factors]
    return [
        name
        for factor in factors
        if factor.eval_method.value == "python" and not re.match(CATEGORY_OF_COLUMN, factor.expr)
        for name in _columns(factor)
    ]


def quoted(name: str) -> str:
    """A column as a formula writes it."""
    return name if name.isidentifier() else f"`{name}`"


def columns_by_term(text: str) -> list[list[str]]:
    return [
        [name for factor in term.factors for name in _columns(factor)]
        for term in parse_formula(text)[0]
    ]


def without_columns(text: str, names: Sequence[str]) -> str:
    """The formula, less every term that uses one of these columns."""

    def written(factor: Factor) -> str:
        if factor.eval_method.value != "python":
            return quoted(factor.expr)
        is_call = isinstance(parse_expression(factor.expr)[0], ast.Call)
        return factor.expr if is_call else f"{{{factor.expr}}}"

    terms = zip(parse_formula(text)[0], columns_by_term(text), strict=True)
    kept = [
        term
        for term, columns in terms
        if columns and not any(find_name(column, names) for column in columns)
    ]
    return " + ".join(":".join(map(written, term.factors)) for term in kept) or "1"


def columns_with_higher_terms(formula: SimpleFormula) -> list[str]:
    """The columns in a product, a polynomial or several terms. A spline cannot leave its range."""
    counts = Counter[str]()
    in_splines = set()
    for term in formula:
        names = [name for factor in term.factors for name in _columns(factor)]
        counts.update(names)
        if len(names) > 1 or "poly(" in str(term):  # one such term is enough
            counts.update(names)
        if "bs(" in str(term):
            in_splines.update(names)
    return [name for name, count in counts.items() if count > 1 and name not in in_splines]


def with_calls_apart(text: str, columns: list[str]) -> str:
    """The formula, with a mark on each call of a function that shares its name with a column."""

    def marked(match: re.Match[str]) -> str:
        is_hidden = match[1] in columns and match[1] in TRANSFORMS | CONTEXT
        return match[0] + CALL_MARK if is_hidden else match[0]

    return re.sub(r"""`.*?`|'.*?'|".*?"|(?<![\w.])(\w+)(?= *\(|\.\w+ *\()""", marked, text)


def count_terms(formula: SimpleFormula, levels: dict[str, int]) -> int:
    """The fewest columns that the formula makes, given the levels of its categorical columns."""

    def width(factor: Factor) -> int:
        if re.match(CATEGORY_OF_COLUMN, factor.expr):
            return max(levels.get(name, 2) for name in _expression_columns(factor.expr)) - 1
        return levels.get(factor.expr, 2) - 1

    return sum(math.prod(map(width, term.factors)) for term in formula)


def _columns(factor: Factor) -> list[str]:
    if factor.eval_method.value == "python":
        return _expression_columns(factor.expr)
    return [factor.expr] if factor.eval_method.value == "lookup" else []


def parse_expression(expression: str) -> tuple[ast.expr, dict[str, str]]:
    """A term's Python, and the columns for which its stand-in names stand."""
    # Backticks quote column names that are not Python names.
    aliases = {name: f"_quoted_{i}" for i, name in enumerate(re.findall("`(.*?)`", expression))}
    originals = {alias: name for name, alias in aliases.items()}
    try:
        tree = ast.parse(
            re.sub("`(.*?)`", lambda match: aliases[match[1]], expression), mode="eval"
        )
    except SyntaxError as error:
        raise InputError(f"Cannot read the term {expression!r}: {error.msg}.") from error
    return tree.body, originals


def _expression_columns(expression: str) -> list[str]:
    tree, originals = parse_expression(expression)

    def names(node: ast.AST) -> list[str]:
        _check_size(node, expression)
        if isinstance(node, ast.Call) and ast.unparse(node.func).replace(CALL_MARK, "") in CALLABLE:
            children: list[ast.AST] = [*node.args, *(keyword.value for keyword in node.keywords)]
        elif isinstance(node, SYNTAX):
            children = list(ast.iter_child_nodes(node))
        else:
            allowed = ", ".join(sorted(name for name in CALLABLE if "." not in name))
            raise InputError(
                f"The term {expression!r} is not allowed. Terms may use arithmetic, comparisons "
                f"and {allowed}. Put anything else in a column of the data, and `backticks` "
                "around a name with dots."
            )
        if isinstance(node, ast.Name):
            return [originals.get(node.id, node.id)]
        return [name for child in children for name in names(child)]

    return names(tree)


def _check_size(node: ast.AST, expression: str) -> None:
    """Refuse what would fill the memory or never end: a vast basis, a tower of powers."""

    def is_constant(part: ast.AST) -> bool:
        return not any(isinstance(inner, ast.Name) for inner in ast.walk(part))

    match node:
        case ast.Call(func=ast.Name(id="poly" | "bs")):
            named = [word.value for word in node.keywords if word.arg in ("degree", "df")]
            for size in [*node.args[1:2], *named]:
                if not (isinstance(size, ast.Constant) and size.value in range(MOST_TERMS)):
                    raise InputError(
                        f"In the term {expression!r}, the size must be a whole number "
                        f"under {MOST_TERMS}."
                    )
        case ast.BinOp(op=ast.Pow() | ast.LShift()) if is_constant(node):
            if not all(
                isinstance(side, ast.Constant) and side.value in range(100)
                for side in (node.left, node.right)
            ):
                raise InputError(
                    f"In the term {expression!r}, write {ast.unparse(node)} as a number."
                )
