"""Bytes to text, whichever editor or spreadsheet saved them."""

import codecs
import logging
import re

from synth.base.errors import InputError

_log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gbk", "cp949", "cp950"]
# Read as Western, other scripts give runs of accents, or signs and capitals inside words.
_NOT_WESTERN = re.compile(
    r"[¡-ÿ]{4}|[À-ÿ]{3}|[£¥¹³¼¾¿¯Ÿ][a-zà-ÿ]{2}|[a-z][£¥¹¼¾¿¯ŸÀ-Þ]|[ƒ†‡ˆ‰‹][^ -~]"
)
# Words of kana and everyday kanji. Shift-JIS starts these with bytes that other pages keep for
# punctuation, as in Smith’s, so a lone one that touches a Latin letter does not count.
_JAPANESE_WORD = re.compile(
    rb"(?:[\x81-\x98][\x40-\xfc]){2,}|(?<![A-Za-z\x80-\xff])[\x81-\x98][\x40-\xfc](?![A-Za-z])"
)
# In these pages a character's second byte may be that of a backslash. Between double quotes, one
# that starts no escape is taken for such a byte.
_BACKSLASH_PAGES = ("cp932", "cp950", "gbk")
_HALF_A_CHARACTER = re.compile(rb'"[^"\n]*[\x81-\xfe]\\[^A-Za-z\\]')
_SAMPLE_BYTES = 20_000


def decode(content: bytes, source: object, encoding: str | None = None) -> str:
    """The text of a file, with `\\n` line ends. `encoding` applies where the file marks none."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(content, source)
    try:
        text = content.decode(encoding)
    except LookupError as error:
        raise InputError(f'{source}: "{encoding}" is not an encoding; try "cp1252".') from error
    except UnicodeError as error:
        raise InputError(
            f"{source}: is not valid {encoding} throughout. Save it again as UTF-8."
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS tools end a file with Ctrl-Z
    if "\0" in text:
        raise InputError(f"{source}: is not a text file. Save it as plain text, in UTF-8.")
    return re.sub(r"\r+\n?" if "\n" in text else r"\r", "\n", text) if "\r" in text else text


def shortened(text: str, length: int = 60) -> str:
    """Text from a file, made fit for one line of a message."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:length])
    return shown + "…" * (len(text) > length)


def _unmarked_encoding(content: bytes, source: object) -> str:
    head = content[:400]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return name
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        valid = content.decode("utf-8", "replace")
        strays = valid.count("\ufffd")
        if len(valid) - len(valid.encode("ascii", "ignore")) > 3 * strays:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}: line {line}: has a character in another encoding than the UTF-8 "
                "around it. Retype it, and save the file as UTF-8."
            ) from error
        return "utf-8" if b"\0" in content else _code_page(content, source)
    return "utf-8"


def _code_page(content: bytes, source: object) -> str:
    """No file states its code page. Only names depend on it, so guess, and say so."""
    start = re.search(rb"[\x80-\xff]", content)
    line_start = content.rfind(b"\n", 0, start.start() if start else 0) + 1
    lines = content[line_start : line_start + _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    page = _double_byte_page(content, sample) or _likeliest_page(sample)
    _log.warning(
        '%s: is not UTF-8, so it was read as %s: "%s". If that looks wrong, save it as UTF-8.',
        source,
        page,
        shortened(sample.decode(page, "replace").partition("\n")[0], 40),
    )
    return page


def _double_byte_page(content: bytes, sample: bytes) -> str | None:
    """By the signs that show in a single short name, which is too little for statistics."""
    in_words = b"".join(_JAPANESE_WORD.findall(sample))
    if 2 * _count_high(in_words) > _count_high(sample) and _decoded(content, "cp932"):
        return "cp932"
    if not _HALF_A_CHARACTER.search(sample):
        return None
    texts = ((page, _decoded(content, page)) for page in _BACKSLASH_PAGES)
    backslashes = content.count(b"\\")
    return next((page for page, text in texts if text and text.count("\\") < backslashes), None)


def _likeliest_page(sample: bytes) -> str:
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _decoded(content: bytes, page: str) -> str | None:
    try:
        return content.decode(page)
    except UnicodeDecodeError:
        return None


def _count_high(content: bytes) -> int:
    return sum(byte >= 0x80 for byte in content)
