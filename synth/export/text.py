"""Keeping any name or verdict text in C, XML and HTML."""

import re
import textwrap
from collections.abc import Iterable


def c_string(text: str) -> str:
    """A literal of the UTF-8 bytes. Octal escapes end by themselves; ? could start a trigraph."""
    escaped = re.sub(rb'[^ -~]|["\\?*]', lambda byte: b"\\%03o" % ord(byte[0]), text.encode())
    return f'"{escaped.decode()}"'


def c_comment(paragraphs: Iterable[str]) -> str:
    """A comment in ASCII that nothing in the text can end early."""
    lines = []
    for paragraph in paragraphs:
        plain = printable(paragraph).encode("ascii", "backslashreplace").decode()
        lines += textwrap.wrap(re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", plain), 101) or [""]
    if len(lines) == 1:
        return f"/* {lines[0]} */"
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines) + " */"


def printable(text: str) -> str:
    """Without the characters that XML forbids and that end a line."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)
