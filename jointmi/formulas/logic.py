"""Logic in expressions, taken row by row: ``and``, ``or``, ``not``, ``in``, ``&`` and ``|``.

Python binds ``&`` and ``|`` more tightly than a comparison, so it takes ``x >= 0 & e == 1`` for
``x >= (0 & e) == 1``. R and pandas' ``query`` take it for two comparisons, and so does this module,
except where Python's reading makes sense too.
"""

import ast
import functools
import re
from collections.abc import Iterable

_QUOTED = re.compile(r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
_WORDS = {"&": " and ", "|": " or "}


def with_words(text: str, doubtful: bool = False) -> str:
    """Write ``and`` and ``or`` for each ``&`` and ``|`` that joins comparisons.

    In ``a & b == 0`` only the type of b tells what is meant. That is reworded if `doubtful`.
    """
    text = text.strip()
    # Of the same length, in one line of ASCII, so that the parser's offsets are those of the text.
    masked = re.sub(r"[^ -~]", lambda c: " " if c[0].isspace() else "_", _QUOTED.sub(_mask, text))
    joining: set[int] = set()
    for node in ast.walk(ast.parse(masked, mode="eval")):
        if isinstance(node, ast.Compare):
            start, end = node.col_offset, node.end_col_offset
            marks = _outer_marks(masked[start:end])
            if marks and _joins_tests(node, masked[start:end], marks, doubtful):
                joining.update(start + at for at in marks)
    return "".join(_WORDS[c] if at in joining else c for at, c in enumerate(text))


def _mask(quoted: re.Match[str]) -> str:
    edge = "_" if quoted[0][0] == "`" else "'"
    return edge + "_" * (len(quoted[0]) - 2) + edge


def _outer_marks(source: str) -> list[int]:
    """Return the positions of ``&`` and ``|`` outside all brackets."""
    depth, marks = 0, []
    for at, character in enumerate(source):
        depth += (character in "([{") - (character in ")]}")
        if character in _WORDS and not depth:
            marks.append(at)
    return marks


def _joins_tests(node: ast.Compare, source: str, marks: list[int], doubtful: bool) -> bool:
    pieces = zip([-1, *marks], [*marks, len(source)], strict=True)
    clauses = [ast.parse(source[a + 1 : b].strip(), mode="eval").body for a, b in pieces]
    if not all(map(_reads_a_name, clauses)):  # bits are tested, as in flags & 4 > 0
        return False
    if len(node.ops) > 1:
        return True
    # A clause in its own brackets starts after them.
    (test,) = (c for c in clauses if isinstance(c, ast.Compare) and not c.col_offset)
    inner, outer = (test.left, *test.comparators)[:: -1 if test is clauses[0] else 1]
    if not _reads_a_name(inner) or not (test is clauses[0] or test is clauses[-1]):
        return True
    if _is_logical(inner) or _is_logical(outer):
        return False
    could_be_logical = _reads_a_name(outer) or getattr(outer, "value", None) in (0, 1)
    return doubtful or not (isinstance(test.ops[0], ast.Eq | ast.NotEq) and could_be_logical)


def _reads_a_name(tree: ast.AST) -> bool:
    return any(isinstance(node, ast.Name) for node in ast.walk(tree))


def _is_logical(tree: ast.AST) -> bool:
    """Say whether an expression is plainly true or false."""
    if isinstance(tree, ast.UnaryOp):
        return isinstance(tree.op, ast.Invert | ast.Not)
    truth = isinstance(tree, ast.Constant) and isinstance(tree.value, bool)
    return truth or isinstance(tree, ast.Compare | ast.BoolOp)


def bitwise_operands(tree: ast.AST) -> list[ast.expr]:
    """Return all that ``&`` and ``|`` join."""
    joins = (node for node in ast.walk(tree) if isinstance(node, ast.BinOp))
    return [
        side
        for node in joins
        if isinstance(node.op, ast.BitAnd | ast.BitOr)
        for side in (node.left, node.right)
    ]


def row_by_row(tree: ast.AST) -> ast.AST:
    """Rewrite Python's logic, which takes single values, as that of arrays."""
    return _RowByRow().visit(tree)


class _RowByRow(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> ast.AST:
        single = ast.Lambda | ast.ListComp | ast.GeneratorExp  # whose names hold single values
        return node if isinstance(node, single) else super().visit(node)

    def _each(self, nodes: Iterable[ast.expr]) -> list:
        return list(map(self.visit, nodes))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        return _joined(self._each(node.values), isinstance(node.op, ast.And))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operation = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(operation, *self._each([node.operand]))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides, tests = self._each([node.left, *node.comparators]), []
        for test, left, right in zip(node.ops, sides, sides[1:], strict=False):
            found: ast.expr = ast.Compare(left, [test], [right])
            if isinstance(test, ast.In | ast.NotIn):
                found = ast.Call(ast.Attribute(left, "isin"), [right], [])
            tests.append(ast.UnaryOp(ast.Invert(), found) if isinstance(test, ast.NotIn) else found)
        return _joined(tests, True)


def _joined(tests: Iterable[ast.expr], every: bool) -> ast.expr:
    operation = ast.BitAnd() if every else ast.BitOr()
    return functools.reduce(lambda left, right: ast.BinOp(left, operation, right), tests)


def syntax_hint(text: str) -> str:
    """Say how R's operators are written here, if some text has any."""
    foreign = re.search(r"&&|\|\||!(?!=)|%in%", _QUOTED.sub(_mask, text))
    return " Write &, |, ~ and `in` for R's &&, ||, ! and %in%." if foreign else ""
