"""Detect a text file's encoding: by its byte order mark, as UTF-8, or by guessing a code page."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from cellcache.errors import InputError, quote_raw

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [*(f"cp125{i}" for i in (0, 1, 3, 4, 5, 6, 7)), "gb18030", "cp932", "cp949", "cp950"]
_MIN_SAMPLE_BYTES = 24
_CP1252_FALLBACK = "cellcache_western"
_WESTERN_LETTERS = "a-zA-ZÀ-ÖØ-öø-ÿŒœŠšŽž"
_SYMBOL_IN_WORD = rf"[¹³¼½¾±¥£¢÷][{_WESTERN_LETTERS}]|[{_WESTERN_LETTERS}][¿¡¹¥£]"
# What other code pages look like as cp1252: runs of accents, rare signs, and symbols in words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[¡-¿][¡-ÿ]{2}|[a-z][ŸŽŠŒ]|"
    r"[\x80-\x9f\u02c6\u02dc\u2039\u203a\xb8ƒ†‡‰¤¦¨¬¯¶þðÝ]|" + _SYMBOL_IN_WORD
)
_SAMPLE_BYTES = 1 << 16
_CHUNK_BYTES = 1 << 22


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """A codec error handler, for stray Windows bytes in text that is otherwise UTF-8."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in stray), error.end


codecs.register_error(_CP1252_FALLBACK, _decode_as_cp1252)


@dataclass(frozen=True)
class Encoding:
    codec: str
    errors: str = "strict"
    guess: str | None = None
    """The warning to give if the encoding is not certain."""
    is_unknown: bool = False

    def warning_for(self, text: str, place: str) -> str:
        """The warning for a non-ASCII value under a guessed encoding. Raises if none was found."""
        if self.is_unknown:
            raise InputError(
                place,
                "the text is not UTF-8, and too little of it shows its code page; save it as "
                'UTF-8, or set "encoding", for example to "cp1250", "cp1251", "gbk" or "cp932"',
            )
        letters = "".join(dict.fromkeys(c for c in text if not c.isascii()))[:3]
        giving = f"giving letters such as {quote_raw(letters)}"
        return f'{place}: {self.guess}, {giving}; if wrong, set "encoding"'


def detect_encoding(
    path: Path, start: bytes, given: str | None, name: str, *, may_guess: bool = True
) -> Encoding:
    """Unless it `may_guess` a code page, the text is UTF-8, and any other byte is cp1252."""
    for mark, codec in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return Encoding(codec)
    if given is not None and not start.startswith(codecs.BOM_UTF8):
        return Encoding(_text_codec(given, name))
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 20:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(4, len(start) / 20):
        raise InputError(name, "is not a table in a known format (text, Parquet, xlsx or JSON)")
    if not may_guess:
        return Encoding("utf-8-sig", _CP1252_FALLBACK)
    return Encoding("utf-8-sig") if _is_utf8(path) else _guess(_non_ascii_fields(path))


def _text_codec(given: str, name: str) -> str:
    try:
        "a".encode(given)
        codec = codecs.lookup(given).name
    except (LookupError, ValueError):
        codec = None
    if codec is None or re.search("escape|idna|punycode", codec):
        raise InputError(name, f"encoding {quote_raw(given)} is unknown; try utf-8 or cp1252")
    return codec


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _non_ascii_fields(path: Path) -> list[bytes]:
    """A sample of the distinct non-ASCII fields. ASCII text says nothing about the code page."""
    fields: dict[bytes, None] = {}
    size = 0
    with path.open("rb") as file:
        while size < _SAMPLE_BYTES and (chunk := file.read(_SAMPLE_BYTES) + file.readline(4096)):
            if not chunk.isascii():
                found = re.split(rb'[\r\n\t,;"]', chunk.removeprefix(codecs.BOM_UTF8))
                fields.update((field, None) for field in found if not field.isascii())
                size += len(chunk) // 16
    return list(fields)


def _guess(fields: list[bytes]) -> Encoding:
    invalid = [field for field in fields if "\ufffd" in field.decode("utf-8", "replace")]
    western = b" ".join(invalid)[:_SAMPLE_BYTES].decode("utf-8", _CP1252_FALLBACK)
    is_western = len(_NOT_WESTERN.findall(western)) <= len(invalid) // 20
    is_partly_utf8 = not all(field.decode("utf-8", "ignore").isascii() for field in fields)
    codec = "cp1252" if is_western else _best_code_page(b" ".join(fields)[:_SAMPLE_BYTES])
    guess = f"text that is not UTF-8 was read as {codec}"
    if codec is None or (is_western and is_partly_utf8):
        return Encoding("utf-8-sig", _CP1252_FALLBACK, guess, is_unknown=codec is None)
    return Encoding(codec, _CP1252_FALLBACK if is_western else "strict", guess)


def _best_code_page(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    found = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False)
    matches = [match for match in found if not re.search(_SYMBOL_IN_WORD, str(match))]
    if len(sample) < _MIN_SAMPLE_BYTES or not matches or matches[0].chaos > 0.1:
        return None
    best, *others = matches
    leads = all(m.chaos > best.chaos + 0.05 or m.coherence < best.coherence for m in others)
    return best.encoding if leads else None
