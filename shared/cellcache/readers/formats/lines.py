"""Lines of text, and the fields in them."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TextIO

from cellcache.errors import InputError
from cellcache.readers.layout.header import Row

BLOCK_CHARS = 1 << 22
_LONGEST_LINE_CHARS = 1 << 25
_MOST_LINES_IN_A_FIELD = 1000
# Between blanks, these count as one field: quoted or bracketed text, and a date with its time.
WORD = (
    r'"(?:[^"]|"")*"|\[[^\]]*\]|(?i:date[ \t]time)\b'
    r"|[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}[ \t][0-9]{1,2}:[0-9]{2}[^ \t]*(?: [AP]M\b)?"
    r"|[^ \t]+"
)
_WORD = re.compile(WORD)


def read_line(text: TextIO, name: str) -> str:
    line = text.readline(_LONGEST_LINE_CHARS)
    if len(line) == _LONGEST_LINE_CHARS:
        raise InputError(name, f"has a line of over {_LONGEST_LINE_CHARS:,} characters")
    return line


def read_block(text: TextIO, name: str) -> str:
    """Some megabytes of whole lines."""
    return text.read(BLOCK_CHARS) + read_line(text, name)


def split_lines(block: str) -> list[str]:
    return block.removesuffix("\n").split("\n")


class Records:
    """Rows one by one: slow, but it reads what a strict parser stops at.

    A quoted field may run on past the given lines, into `more`.
    """

    def __init__(
        self,
        lines: Iterable[str],
        first_row: int,
        separator: str,
        name: str,
        more: TextIO | None = None,
    ) -> None:
        self.next_row = first_row
        self._lines = deque(lines)
        self._separator = separator
        self._name = name
        self._more = more
        blanks = " " if separator == "\t" else " \t"
        self._after_quote = re.compile(rf'(?<=[^"])"[{blanks}]+(?={re.escape(separator)}|$)')

    def __iter__(self) -> Iterator[Row]:
        while self._lines:
            number, line = self.next_row, self._lines.popleft()
            if self._separator == " ":
                cells = [_unquoted(word) for word in _WORD.findall(line)]
            elif '"' in line:
                cells = self._quoted(line)
            else:
                cells = line.split(self._separator)
            self.next_row += 1
            yield Row(number, cells)

    def _quoted(self, line: str) -> list[str]:
        taken: list[str] = []
        reader = csv.reader(
            self._continued(line, taken),
            delimiter=self._separator,
            skipinitialspace=True,
            strict=True,
        )
        try:
            cells = next(reader)
        except csv.Error:
            cells = None
        # Two whole rows with a quote each (`"Heroes` and `12"`) are not one long field.
        count = line.count(self._separator)
        are_rows = bool(taken) and 0 < count == taken[-1].count(self._separator)
        if cells is not None and not (are_rows and len(cells) == count + 1):
            self.next_row += len(taken)
            return cells
        if self._separator != "\t" and (taken or line.count('"') % 2):
            raise InputError(
                f"{self._name}, row {self.next_row}",
                "a quotation mark is opened and not closed; is the file cut off?",
            )
        self._lines.extendleft(reversed(taken))
        return [_unquoted(cell) for cell in line.split(self._separator)]

    def _continued(self, line: str, taken: list[str]) -> Iterator[str]:
        yield self._after_quote.sub('"', line) + "\n"
        while len(taken) < _MOST_LINES_IN_A_FIELD:
            if self._lines:
                taken.append(self._lines.popleft())
            elif self._more and (line := read_line(self._more, self._name)):
                taken.append(line.removesuffix("\n"))
            else:
                return
            yield self._after_quote.sub('"', taken[-1]) + "\n"


def _unquoted(cell: str) -> str:
    is_quoted = re.fullmatch(r'"([^"]|"")*"', cell)
    return cell[1:-1].replace('""', '"') if is_quoted else cell
