"""Which encoding a text file has."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TextIO

from cellcache.errors import InputError
from cellcache.readers.formats.input_file import first_bytes
from cellcache.readers.values.raw_column import shown
from cellcache.schemas.base import Notice

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [*(f"cp125{i}" for i in (0, 1, 3, 4, 5, 6, 7)), "gb18030", "cp932", "cp949", "cp950"]
_LEAST_TELLING_BYTES = 24
_WESTERN_BYTES = "cellcache_western"
_WESTERN_LETTERS = "a-zA-ZÀ-ÖØ-öø-ÿŒœŠšŽž"
_SYMBOL_IN_WORD = rf"[¹³¼½¾±¥£¢÷][{_WESTERN_LETTERS}]|[{_WESTERN_LETTERS}][¿¡¹¥£]"
# What other code pages look like as cp1252: runs of accents, rare signs, and symbols in words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[¡-¿][¡-ÿ]{2}|[a-z][ŸŽŠŒ]|"
    r"[\x80-\x9f\u02c6\u02dc\u2039\u203a\xb8ƒ†‡‰¤¦¨¬¯¶þðÝ]|" + _SYMBOL_IN_WORD
)
_SAMPLE_BYTES = 1 << 16
_PIECE_BYTES = 1 << 22


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in stray), error.end


codecs.register_error(_WESTERN_BYTES, _western)


@dataclass(frozen=True)
class Encoding:
    codec: str
    errors: str = "strict"
    guess: str | None = None
    """What to tell the user, where the file does not show its encoding for certain."""
    is_unknown: bool = False

    def checker(self, warnings: list[Notice]) -> Callable[[str, str], None] | None:
        """What to call with a value that is not ASCII. Without one, a wrong guess is harmless."""
        return partial(self._check, warnings) if self.guess else None

    def _check(self, warnings: list[Notice], text: str, place: str) -> None:
        if self.is_unknown:
            raise InputError(
                place,
                "the text is not UTF-8, and too little of it shows its code page; save it as "
                'UTF-8, or set "encoding", for example to "cp1250", "cp1251", "gbk" or "cp932"',
            )
        letters = "".join(dict.fromkeys(c for c in text if not c.isascii()))[:3]
        message = f'{self.guess}, giving letters such as {shown(letters)}; if wrong, set "encoding"'
        warnings.append(Notice(code="encoding_guessed", message=f"{place}: {message}"))


@contextmanager
def open_text(path: Path, encoding: Encoding, name: str) -> Iterator[TextIO]:
    """The text, with every kind of line end as a newline."""
    try:
        with path.open(encoding=encoding.codec, errors=encoding.errors) as text:
            yield text
    except UnicodeError:
        place = f"{name}, row {_first_undecodable_row(path, encoding.codec)}"
        reason = f'is cut off, or is not {encoding.codec}; save it as UTF-8, or set "encoding"'
        raise InputError(place, f"the text {reason}") from None


def _first_undecodable_row(path: Path, codec: str) -> int:
    try:
        with path.open(encoding=codec, errors="replace") as text:
            return next((row for row, line in enumerate(text, 1) if "\ufffd" in line), 1)
    except UnicodeError:
        return 1


def detect_encoding(path: Path, given: str | None, name: str) -> Encoding:
    start = first_bytes(path)
    for mark, codec in _MARKS.items():
        if start.startswith(mark):
            return Encoding(codec)
    if given is not None and not start.startswith(codecs.BOM_UTF8):
        return Encoding(_text_codec(given, name))
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 20:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(4, len(start) / 20):
        raise InputError(name, "is not a table in a known format (text, Parquet, xlsx or JSON)")
    return Encoding("utf-8-sig") if _is_utf8(path) else _guess(_foreign_text(path))


def _text_codec(given: str, name: str) -> str:
    try:
        "a".encode(given)
        codec = codecs.lookup(given).name
    except (LookupError, ValueError):
        codec = None
    if codec is None or re.search("escape|idna|punycode", codec):
        raise InputError(name, f"encoding {shown(given)} is unknown; try utf-8 or cp1252")
    return codec


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while piece := file.read(_PIECE_BYTES):
                decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _foreign_text(path: Path) -> list[bytes]:
    """Distinct fields that are not ASCII. The rest would only drown them."""
    fields: dict[bytes, None] = {}
    size = 0
    with path.open("rb") as file:
        while size < _SAMPLE_BYTES and (piece := file.read(_SAMPLE_BYTES) + file.readline(4096)):
            if not piece.isascii():
                found = re.split(rb'[\r\n\t,;"]', piece.removeprefix(codecs.BOM_UTF8))
                fields.update((field, None) for field in found if not field.isascii())
                size += len(piece) // 16
    return list(fields)


def _guess(fields: list[bytes]) -> Encoding:
    strays = [field for field in fields if "\ufffd" in field.decode("utf-8", "replace")]
    western = b" ".join(strays)[:_SAMPLE_BYTES].decode("utf-8", _WESTERN_BYTES)
    is_western = len(_NOT_WESTERN.findall(western)) <= len(strays) // 20
    is_partly_utf8 = not all(field.decode("utf-8", "ignore").isascii() for field in fields)
    codec = "cp1252" if is_western else _likeliest_code_page(b" ".join(fields)[:_SAMPLE_BYTES])
    guess = f"text that is not UTF-8 was read as {codec}"
    if codec is None or (is_western and is_partly_utf8):
        return Encoding("utf-8-sig", _WESTERN_BYTES, guess, is_unknown=codec is None)
    return Encoding(codec, _WESTERN_BYTES if is_western else "strict", guess)


def _likeliest_code_page(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    found = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False)
    matches = [match for match in found if not re.search(_SYMBOL_IN_WORD, str(match))]
    if len(sample) < _LEAST_TELLING_BYTES or not matches or matches[0].chaos > 0.1:
        return None
    best, *others = matches
    leads = all(m.chaos > best.chaos + 0.05 or m.coherence < best.coherence for m in others)
    return best.encoding if leads else None
