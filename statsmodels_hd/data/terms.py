"""Parsing patsy formulas of any length, with `.` for the other columns."""

import ast
import keyword
import re
from collections.abc import Hashable, Iterable
from tokenize import TokenError
from typing import Any

import pandas as pd
from patsy import EvalFactor, ModelDesc, PatsyError, Term
from patsy.desc import Evaluator, IntermediateExpr
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from ..shared.messages import suggestion, warn
from .numeric import require_unique


class ColumnFactor:
    """A patsy factor that looks a column up by its label, and so never runs the label as code."""

    __slots__ = ("column", "label", "written")
    origin = None

    def __init__(self, column: Hashable, written: str | None = None) -> None:
        self.column, self.written = column, written is not None
        self.label = str(column) if written is None else written

    def name(self) -> str:
        return self.label

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ColumnFactor) and self.column == other.column

    def __hash__(self) -> int:
        return hash(self.column)

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return data[self.column]


def _expression(code: str) -> ast.expr | None:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return None


def _quoted(node: ast.AST | None) -> Hashable | None:
    """The name in Q('name')."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None


def _plain_name(code: str) -> Hashable | None:
    """The variable that a factor is, if it is nothing more."""
    return code if code.isidentifier() and not keyword.iskeyword(code) else _quoted(_expression(code))


def names_in(code: str) -> set[Hashable]:
    """The variables that a factor reads. Keywords and attributes are none."""
    nodes = ast.walk(tree) if (tree := _expression(code)) else ()
    return {node.id if isinstance(node, ast.Name) else _quoted(node) for node in nodes} - {None}


def _codes(formula: str) -> list[str]:
    """The code of each factor that a formula writes, or nothing if it is not one of patsy's."""
    try:
        pending, found = [parse_formula(formula)], []
    except (PatsyError, TokenError):
        return []
    while pending:
        node = pending.pop()
        pending += node.args
        found += [node.token.extra] if node.type == "PYTHON_EXPR" else []
    return found


def mentioned(formula: str) -> set[Hashable]:
    return {name for code in _codes(formula) for name in names_in(code)}


def term_key(term: str) -> frozenset[str]:
    """What stays of a term when its factors change places, or its spaces and quotes are written another way."""
    codes = _codes(term)
    if "".join(term.split()) != "".join(":".join(reversed(codes)).split()):  # It is no single term.
        codes = [term]
    return frozenset(ast.unparse(tree) if (tree := _expression(code)) else code for code in codes)


def factors_of(column: str) -> list[str]:
    """The parts of the name of an interaction's column. Brackets may hold colons."""
    parts, depth = [""], 0
    for character in column:
        depth += (character in "([") - (character in ")]")
        if character == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def terms_of_columns(columns: Iterable[str]) -> dict[str, list[str]]:
    """The columns of each term, from the names that a formula engine gave them: C(f)[T.b]:x belongs to C(f):x."""
    terms: dict[str, list[str]] = {}
    for column in columns:
        factors = (re.sub(r"\[[^\[\]]*\]$", "", factor) for factor in factors_of(column))
        terms.setdefault(":".join(factors), []).append(column)
    return terms


def warn_of_bar(code: str) -> None:
    match _expression(code) if "|" in code else None:
        case ast.BinOp(op=ast.BitOr()):
            warn(
                f"In {code!r}, | is Python's bitwise or, and does not absorb fixed effects as in fixest. For that, "
                "pass absorb=['name'] to statsmodels_hd.ols. If you mean the bitwise or, write it inside I()."
            )


def columns_of(factors: Iterable[ColumnFactor | EvalFactor]) -> set[Hashable]:
    """The names that factors may read from the data."""
    found: set[Hashable] = set()
    for factor in factors:
        found |= {factor.column} if isinstance(factor, ColumnFactor) else names_in(factor.code)
    return found


class _Evaluator(Evaluator):
    """patsy's formula algebra. It walks a long sum in a loop, where patsy recurses once for each term."""

    def __init__(self, columns: pd.Index, dot: list[Term]) -> None:
        super().__init__()
        self.columns, self.dot = columns, dot
        self.saw_dot = False
        self.idle_removals: list[Term] = []
        self.add_op("PYTHON_EXPR", 0, lambda _, tree: self._factor(tree))
        for operator in "+-":
            self.add_op(operator, 2, lambda _, tree: self._sum(tree))

    def _factor(self, tree: ParseNode) -> IntermediateExpr:
        code = tree.token.extra
        if code == ".":
            self.saw_dot = True
            return IntermediateExpr(False, None, False, self.dot)
        column = _plain_name(code)
        plain = column is not None and column in self.columns
        factor = ColumnFactor(column, code) if plain else EvalFactor(code, tree.origin)
        return IntermediateExpr(False, None, False, [Term([factor])])

    def _sum(self, tree: ParseNode) -> IntermediateExpr:
        steps = []
        while tree.type in ("+", "-") and len(tree.args) == 2:
            steps.append((tree.type, tree.args[1]))
            tree = tree.args[0]
        first = self.eval(tree)
        terms, origin, removed = dict.fromkeys(first.terms), first.intercept_origin, first.intercept_removed
        intercept = first.intercept
        for sign, node in reversed(steps):
            if node.type == "ZERO":
                intercept, origin, removed = sign == "-", node.origin, sign == "+"
                continue
            operand = self.eval(node)
            if operand.intercept:
                intercept, origin, removed = sign == "+", node.origin, sign == "-"
            for term in operand.terms:
                if sign == "+":
                    terms.setdefault(term)
                elif terms.pop(term, True):
                    self.idle_removals.append(term)
        return IntermediateExpr(intercept, origin if intercept else None, removed, list(terms))

    def describe(self, tree: ParseNode) -> ModelDesc:
        return self.eval(tree, require_evalexpr=False)


def parse(formula: str, columns: pd.Index, taken: Iterable[Hashable] = ()) -> ModelDesc:
    """The terms of a formula.

    `.` stands for each column that is not `taken`, not in the response, and not in a term of its own elsewhere.
    """
    require_unique(columns, "The data")
    tree = parse_formula(formula)
    evaluator = _Evaluator(columns, [])
    description = evaluator.describe(tree)
    if not evaluator.saw_dot:
        return description
    _check_removals(evaluator.idle_removals, columns)
    main_effects = [term for term in description.rhs_termlist if len(term.factors) == 1]
    taken = set(taken) | columns_of(f for term in description.lhs_termlist + main_effects for f in term.factors)
    dot = [Term([ColumnFactor(column)]) for column in columns.tolist() if column not in taken]
    return _Evaluator(columns, dot).describe(tree)


def _check_removals(terms: list[Term], columns: pd.Index) -> None:
    """A misspelt `. - id` would leave the column in the model."""
    for term in terms:
        for factor in term.factors:
            if isinstance(factor, EvalFactor) and _plain_name(factor.code) is not None:
                raise ValueError(
                    f"The formula removes {factor.code}, which is not a column of the data."
                    f"{suggestion(factor.code, columns)} Write an unusual name as Q('name')."
                )
