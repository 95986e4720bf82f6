"""HParse's grammars: `$name = expression;` any number of times, and then `( expression )`."""

import re
from dataclasses import dataclass

from asrfx.errors import InputError
from asrfx.formats import limits
from asrfx.formats.htk.slf import Link, Node, Slf
from asrfx.formats.streams import PathLike
from asrfx.formats.text import excerpt

_TOKEN = re.compile(
    r"/\*.*?\*/|(?P<mark><<|[][(){}<>=;|%/])|(?P<name>(?:\\.|[^][(){}<>=;|%/\s])+)", re.DOTALL
)
_CLOSING = {"(": ")", "[": "]", "{": "}", "<": ">"}
_END = "the end of the file"


@dataclass(frozen=True, eq=False)
class _Group:
    bracket: str  # ( groups, [ may be left out, < repeats, and { does either
    choices: tuple[tuple["_Group | str", ...], ...]
    size: int  # no fewer than the links that it makes


def is_ebnf(text: str) -> bool:
    return next((m[0] for m in _TOKEN.finditer(text) if m.lastgroup), " ")[0] in "$("


def parse_ebnf(text: str, path: PathLike) -> Slf:
    """Return a network of the grammar's sentences, with its words on the links."""
    links: list[Link] = []
    waiting: list[tuple[_Group | str, int, int]] = [(_Parser(text, path).grammar(), 0, 1)]
    n_nodes = 2
    while waiting:
        item, start, end = waiting.pop()
        if isinstance(item, str):
            links.append(Link(start, end, item))
            continue
        first, last, n_nodes = n_nodes, n_nodes + 1, n_nodes + 2
        links += [Link(start, first), Link(last, end)]
        links += [Link(start, end)] * (item.bracket in "[{")
        links += [Link(last, first)] * (item.bracket in "<{")
        for choice in item.choices:
            between = range(n_nodes, n_nodes := n_nodes + len(choice) - 1)
            waiting += zip(choice, (first, *between), (*between, last), strict=True)
    return Slf((Node(),) * n_nodes, tuple(links))


class _Parser:
    def __init__(self, text: str, path: PathLike) -> None:
        self._text, self._path = text, path
        self._matches = (match for match in _TOKEN.finditer(text) if match.lastgroup)
        self._variables: dict[str, _Group] = {}
        self._advance()

    def grammar(self) -> _Group:
        while self._token.startswith("$"):
            if (name := self._token) in self._variables:
                raise InputError(f"{self}: {name} is defined twice. Keep one definition.")
            self._advance()
            self._expect("=")
            self._variables[name] = self._expression("(", ";", 0)
        self._expect("(")
        whole = self._expression("(", ")", 0)
        self._expect(_END)
        return whole

    def _expression(self, bracket: str, closing: str, depth: int) -> _Group:
        limits.check_range(depth, 0, limits.GRAMMAR_DEPTH, "the depth of brackets", self)
        choices = [[self._factor(depth)]]
        while self._is_name or self._token in (*_CLOSING, "|", "<<"):
            if self._token == "|":
                self._advance()
                choices.append([])
            choices[-1].append(self._factor(depth))
        size = 4 + sum(1 if isinstance(x, str) else x.size for choice in choices for x in choice)
        limits.check_range(size, 0, limits.GRAMMAR_STEPS, "the grammar's size in links", self)
        self._expect(closing)
        return _Group(bracket, tuple(map(tuple, choices)), size)

    def _factor(self, depth: int) -> _Group | str:
        token = self._token
        if token == "<<":
            raise InputError(
                f"{self}: asrfx cannot express <<, a loop of phones in context. "
                "Give the network that HParse makes of this grammar."
            )
        if token in _CLOSING:
            self._advance()
            return self._expression(token, _CLOSING[token], depth + 1)
        if not self._is_name:
            raise self._unexpected("a word, a $variable or an opening bracket")
        if token.startswith("$") and token not in self._variables:
            raise InputError(f"{self}: {token} is not defined above. Put its definition first.")
        self._advance()
        if self._token == "%":  # HTK 1's external name, which HParse passes over
            self._advance()
            if not self._is_name and self._token != "%":
                raise self._unexpected("a name or another %")
            self._advance()
        return self._variables.get(token) or re.sub(r"\\(.)", r"\1", token)

    def _advance(self) -> None:
        match = next(self._matches, None)
        self._token = match[0] if match else _END
        self._is_name = match is not None and match.lastgroup == "name"
        self._position = match.start() if match else len(self._text.rstrip())

    def _expect(self, token: str) -> None:
        if self._token != token:
            raise self._unexpected(token)
        self._advance()

    def _unexpected(self, wanted: str) -> InputError:
        found = self._token if self._token == _END else excerpt(self._token)
        return InputError(
            f"{self}: expected {wanted}, but found {found}. Match the brackets, end each "
            "definition with ;, and put a backslash before any mark that is part of a word."
        )

    def __str__(self) -> str:
        line = self._text.count("\n", 0, self._position) + 1
        return f"{self._path}:{line}"
