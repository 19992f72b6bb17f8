"""Formulas that would run, and silently mean something that their author did not."""

import ast
from collections.abc import Iterator

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from .formulas import parse_expression, parse_formula


def formula_traps(text: str) -> Iterator[str]:
    """A message for each."""
    factors = [factor for term in parse_formula(text)[0] for factor in term.factors]
    yield from _idle_powers(DefaultFormulaParser().get_ast(text), text)
    for expression in (factor.expr for factor in factors if factor.eval_method.value == "python"):
        for node in ast.walk(parse_expression(expression)[0]):
            match node:
                case ast.BinOp(op=ast.BitXor()):
                    yield f"In the term {expression!r}, write a power with ** instead of ^."
                case ast.BinOp(op=ast.Add()) if _is_true_or_false(node):
                    yield (
                        f"In the term {expression!r}, write 1 * (...) before adding comparisons: "
                        "otherwise + means 'or'."
                    )


def _is_true_or_false(node: ast.AST) -> bool:
    match node:
        case ast.BinOp(op=ast.Add() | ast.Mult() | ast.BitAnd() | ast.BitOr()):
            return _is_true_or_false(node.left) and _is_true_or_false(node.right)
        case (
            ast.UnaryOp(op=ast.Invert(), operand=inner)
            | ast.Call(func=ast.Name(id="I" | "abs") | ast.Attribute(attr="abs"), args=[inner])
        ):
            return _is_true_or_false(inner)
    return isinstance(node, ast.Compare)


def _idle_powers(node: object, text: str) -> Iterator[str]:
    """Outside I(), ** and * cross terms, and a term crossed with itself is only itself."""
    if not isinstance(node, ASTNode):
        return
    left, right = (str(side) for side in (node.args[0], node.args[-1]))
    is_power = node.operator.symbol in ("**", "^")
    is_crossed_with_itself = node.operator.symbol in ("*", ":") and left == right
    is_idle = (is_power and right != "1") or is_crossed_with_itself
    if is_idle and not isinstance(node.args[0], ASTNode):
        yield (
            f"The formula {text!r} has no power of {left}: outside I(), {node.operator.symbol} "
            f"crosses terms. For a power, write I({left}**{right if is_power else 2})."
        )
    for inner in node.args:
        yield from _idle_powers(inner, text)
