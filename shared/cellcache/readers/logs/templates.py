"""Log formats in which fields stand between fixed texts: nginx's, Apache's and Squid's.

A line is cut at its quotation marks, and then each piece at the fixed texts in it. That takes
linear time on any input, and copies less text than cutting the whole line field by field.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.logs.columns import ADDRESS, HOST_NAME
from cellcache.readers.logs.lines import Block

FITS = "fits"

_COMMON = '$remote_addr $ident $remote_user [$time_local] "$request" $status $body_bytes_sent'
_NAMED = {"common": _COMMON, "combined": _COMMON + ' "$http_referer" "$http_user_agent"'}
_SQUID = "$msec $elapsed $remote_addr $result/$status $bytes_sent $request_method $request_uri $_"
_SQUID_LINE = r"^[0-9]{9,10}(\.[0-9]+)? +-?[0-9]+ \S+ \w+/[0-9]{3} [0-9]+ \S+ \S+ "
_NCSA_LINE = re.compile(r'((?:\S+ ){1,8})\[[^\]]{10,40}\] "[^"]*" (?:[0-9]{3}|-) \S+(.*)')
_NCSA_LAYOUT = re.compile(r'(\$\w+ )+\[\$time_local\] "\$request" \$status \$\w+( "\$\w+")*')
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w+)")
_DIRECTIVE = re.compile(r"%[<>]?(?:!?[0-9,]+)?(?:\{([^}]*)\})?[<>]?([a-zA-Z%])")
_APACHE_VARIABLES = {
    "a": "remote_addr",
    "h": "remote_addr",
    "u": "remote_user",
    "r": "request",
    "m": "request_method",
    "U": "uri",
    "q": "args",
    "s": "status",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "O": "bytes_sent",
    "v": "host",
    "V": "host",
}
_HEADER_VARIABLES = {"i": "http_", "o": "sent_http_"}
_BLANKS_WITHIN = {"time_local": 1, "request": 2}
_FEW_LINES = 5
# A badly damaged log is still recognised, so that the refusal names the damage.
_SAMPLE_PER_MATCH = 20


@dataclass(frozen=True)
class Template:
    """`texts[0]`, the field `names[0]`, `texts[1]`, and so on."""

    names: list[str]
    texts: list[str]
    required: int
    """How many fields every line has in full."""
    usual: int = 0
    """A line with fewer fields than this was cut off, unless many lines are as short."""
    is_aligned: bool = False
    """Whether blanks are added to align the fields."""
    time_format: str | None = None

    def split_block(self, block: Block, columns: Sequence[int]) -> pl.DataFrame:
        """As `split`. A CSV reader takes the usual lines of the common formats in half the time."""
        count = self._field_count(columns)
        layout = "".join(f"{self.texts[i]}${self.names[i]}" for i in range(count))
        is_ncsa = _NCSA_LAYOUT.fullmatch(layout + self.texts[count].partition(" ")[0])
        if is_ncsa and not block.wrappers and block.data.endswith(b"\n"):
            with suppress(pl.exceptions.PolarsError):
                fields = self._split_as_csv(block.data, columns)
                if fields.height == len(block.rows):  # An unclosed quotation mark joins lines.
                    if (rows := (~fields[FITS]).arg_true()).is_empty():
                        return fields
                    others = self.split(block.lines.gather(rows), columns)
                    return pl.DataFrame([c.scatter(rows, others[c.name]) for c in fields])
        return self.split(block.lines, columns)

    def _split_as_csv(self, data: bytes, columns: Sequence[int]) -> pl.DataFrame:
        """Here `FITS` marks the lines that certainly fit."""
        if has_escapes := b"\\" in data:
            data = data.replace(b"\\\\", b"%5C").replace(b'\\"', b"%22")
        schema = dict.fromkeys(map(str, range(self._field_count(columns) + 1)), pl.String)
        fields, at = list(map(pl.col, schema)), self.names.index("time_local")
        time, zone = fields[at], fields.pop(at + 1)
        fields[at] = pl.concat_str(time, zone, separator=" ").str.strip_chars("[]")
        fits = pl.all_horizontal(
            time.str.starts_with("["),
            zone.str.ends_with("]"),
            fields[at + 2].cast(pl.UInt16, strict=False).is_not_null(),
            fields[-1].is_not_null(),
        )
        words = pl.scan_csv(
            data, has_header=False, separator=" ", schema=schema, truncate_ragged_lines=True
        )
        wanted = {FITS: fits.fill_null(False)} | {str(i): fields[i] for i in columns}
        frame = words.select(**wanted).collect()
        return frame.with_columns(_percent_escaped(frame[str(i)]) for i in columns if has_escapes)

    def _field_count(self, columns: Sequence[int]) -> int:
        """How many of a line's fields must be found."""
        return max(self.required, self.usual, *(column + 1 for column in columns))

    def split(self, lines: pl.Series, columns: Sequence[int]) -> pl.DataFrame:
        """The wanted fields under their numbers, and in `FITS` whether the line has this format."""
        lines = _percent_escaped(lines)
        line = pl.first()
        if self._has_bare_lists:
            line = line.str.replace_many([", ", " : "], [",", ":"])
        quotes = "".join(self.texts).count('"')
        pieces = line.str.splitn('"', quotes + 2) if quotes else pl.struct(line)
        frame = lines.to_frame().lazy().select(pieces.alias("pieces"))
        frame = frame.with_columns(
            pl.col("pieces").struct[0].str.starts_with(self.texts[0].partition('"')[0]).alias(FITS),
            rest=self._piece_after(0),
            is_short=False,
        )
        for i in range(self._field_count(columns)):
            if self.texts[i + 1 : i + 3] == [" ", " ["] and not {i, i + 1} & {*columns}:
                continue  # The cut at the bracket skips both fields.
            frame = self._cut(frame, i)
            is_open_ended = i + 1 == len(self.names) and not self.texts[-1]
            is_found = pl.col(str(i) if is_open_ended else "rest").is_not_null()
            if i < self.required:
                frame = frame.with_columns(pl.col(FITS) & is_found)
            elif i + 1 == self.usual:
                frame = frame.with_columns(is_short=~is_found)
            if self.names[i] == "status":
                status = pl.col(str(i))
                is_status = status.cast(pl.UInt16, strict=False).is_not_null() | status.eq_missing(
                    "-"
                )
                frame = frame.with_columns(pl.col(FITS) & is_status)
        fields = frame.select(FITS, "is_short", *map(str, columns)).collect(engine="in-memory")
        is_cut = fields["is_short"] & fields[FITS]
        if is_cut.sum() > _FEW_LINES:
            is_cut &= lines.str.count_matches('"', literal=True) % 2 == 1
        return fields.drop("is_short").with_columns(fields[FITS] & ~is_cut)

    @property
    def _has_bare_lists(self) -> bool:
        """Whether a field without quotes may hold a list such as `10.0.0.1, 10.0.0.2`."""
        return not any(", " in text or " : " in text for text in self.texts) and any(
            re.match("upstream_|.*forwarded_for", name) and text.startswith(" ")
            for name, text in zip(self.names, self.texts[1:], strict=True)
        )

    def _piece_after(self, text_number: int) -> pl.Expr:
        """What follows the first fixed text, or one with a quotation mark, up to the next mark."""
        piece = pl.col("pieces").struct["".join(self.texts[: text_number + 1]).count('"')]
        start = self.texts[text_number].rpartition('"')[2]
        return piece.str.strip_prefix(start) if start else piece

    def _cut(self, frame: pl.LazyFrame, i: int) -> pl.LazyFrame:
        """Move field `i` from the column `rest` to a column of its own."""
        rest, text = pl.col("rest"), self.texts[i + 1]
        if self.is_aligned:
            rest = rest.str.strip_chars_start(" ")
        if '"' in text:
            end = text.partition('"')[0]
            field = rest.str.strip_suffix(end) if end else rest
            return frame.with_columns(field.alias(str(i)), rest=self._piece_after(i + 1))
        if not text and i + 1 < len(self.names):  # As in `$host$request_uri`.
            path = rest.str.replace("^[^/]*", "")
            return frame.with_columns(rest.str.extract("^[^/]*", 0).alias(str(i)), rest=path)
        text = text or ("\t" if "\t" in self.texts else " ")
        count = 1 + _BLANKS_WITHIN.get(self.names[i], 0) * (text == " ")
        if self.names[i] == "time" and text == " ":
            count += (self.time_format or "").count(" ")
        parts = pl.col("parts").struct
        words = [parts[at] for at in range(count)]
        field = words[0] if count == 1 else pl.concat_str(words, separator=text)
        frame = frame.with_columns(parts=rest.str.splitn(text, count + 1))
        return frame.with_columns(field.alias(str(i)), rest=parts[count])


def _percent_escaped(lines: pl.Series) -> pl.Series:
    r"""Rewrite the servers' escapes (`\"`, `\\`, `\xE9`) as those of a URL."""
    rows = lines.str.find("\\", literal=True).is_not_null().arg_true()
    if rows.is_empty():
        return lines
    escaped = lines.gather(rows).str.replace_many(["\\\\", '\\"'], ["%5C", "%22"])
    return lines.clone().scatter(rows, escaped.str.replace_all(r"\\x([0-9A-Fa-f]{2})", "%${1}"))


def parse_template(log_format: str, place: str) -> Template:
    """From an nginx or Apache format string, alone or with the directive around it."""
    text = log_format.strip(" \n")
    if re.match(r"log_format\s|'.*'\s*;?$", text, re.DOTALL):
        pieces = re.findall(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\"""", text)
        text = "".join(single + double for single, double in pieces)
    elif directive := re.fullmatch(r'LogFormat\s+"(.*)"(\s+\S+)?', text):
        text = directive[1]
    text = _NAMED.get(text, text).replace('\\"', '"').replace("\\t", "\t")
    time_format = None
    if not _VARIABLE.search(text):
        time_format = next(iter(re.findall(r"%\{(?:begin:|end:)?([^}]*%[^}]*)\}t", text)), None)
        text = _DIRECTIVE.sub(_as_variable, text.replace("%U%q", "${request_uri}"))
    text = _VARIABLE.sub(lambda variable: f"${{{variable[1] or variable[2]}}}", text)
    text = re.sub(r"\$\{(document_)?uri\}\$\{is_args\}\$\{\w+\}", "${request_uri}", text)
    # Nothing tells two adjoining fields apart, except the slash that starts a path.
    text = re.sub(r"(?<=\})\$\{(?!(request_)?uri\})\w+\}", "", text)
    parts = re.split(r"\$\{(\w+)\}", text)
    names = parts[1::2]
    if len(names) < 2:
        reason = "needs nginx variables such as $request, or Apache directives such as %r"
        raise InputError(place, f'"log_format" {reason}')
    return Template(names, parts[::2], len(names), time_format=time_format)


def _as_variable(directive: re.Match[str]) -> str:
    argument, letter = directive[1] or "", directive[2]
    if letter == "%":
        return "%"
    if letter == "t":
        return "[${time_local}]" if not argument else "${_}" if "frac" in argument else "${time}"
    if letter in _HEADER_VARIABLES:
        return f"${{{_HEADER_VARIABLES[letter]}{re.sub(r'[^a-z0-9]', '_', argument.lower())}}}"
    return f"${{{_APACHE_VARIABLES.get(letter, '_')}}}"


def detect_template(sample: pl.Series) -> Template | None:
    """Squid's format, or the common or combined one with any fields before and after it."""
    if sample.str.contains(_SQUID_LINE).sum() * _SAMPLE_PER_MATCH >= len(sample):
        return replace(parse_template(_SQUID, ""), is_aligned=True)
    lines = [line[:8192] for line in _percent_escaped(sample)]
    matches = [match for line in lines if (match := _NCSA_LINE.fullmatch(line))]
    if len(matches) * _SAMPLE_PER_MATCH < len(sample):
        return None
    before = _usual([match[1].replace(", ", ",").split() for match in matches])
    after = _usual([re.findall(r'"[^"]*"|\S+', match[2]) for match in matches])
    common = " ".join(_names_before(before)) + _COMMON[_COMMON.index(" [") :]
    is_combined = len(after) >= 2 and all(_mostly('".*"', cells) for cells in after[:2])
    fields = ['"$http_referer"', '"$http_user_agent"'] * is_combined
    fields += map(_field_after, after[len(fields) :])
    template = parse_template(" ".join([common, *fields]), "")
    up_to_status = len(before) + 3
    return replace(template, required=up_to_status, usual=(up_to_status + 3) * is_combined)


def _usual(rows: list[list[str]]) -> list[tuple[str, ...]]:
    """The columns of those rows that have the most common length."""
    length = Counter(map(len, rows)).most_common(1)[0][0]
    return list(zip(*(row for row in rows if len(row) == length), strict=True))


def _mostly(pattern: str, cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.strip('"') != "-"] or cells
    return sum(bool(re.fullmatch(pattern, cell)) for cell in filled) * 2 > len(filled)


def _names_before(columns: list[tuple[str, ...]]) -> list[str]:
    """The client is normally the third field before the time. A virtual host or a site leads."""
    usual = max(0, len(columns) - 3)
    addresses = [i for i, cells in enumerate(columns) if _mostly(ADDRESS, cells)]
    client = usual if usual in addresses or not addresses else addresses[0]
    names = ["$host" if _mostly(HOST_NAME, cells) else "$site" for cells in columns[:client]]
    names = [name if name not in names[:i] else "$_" for i, name in enumerate(names)]
    return [*names, "$remote_addr", *["$_"] * (len(columns) - client - 1)]


def _field_after(cells: Sequence[str]) -> str:
    if not _mostly('".*"', cells):
        return "$_"
    if _mostly(f'"{ADDRESS}"', cells):
        return '"$http_x_forwarded_for"'
    return '"$sent_http_content_range"' if _mostly('"bytes [-0-9]+/[0-9]+"', cells) else '"$_"'
