"""Filling the templates, so that any name or verdict stays text in C, XML and HTML."""

import re
import textwrap
from collections.abc import Iterable
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from synth.export.job import (
    ASKED_POWER,
    BRIDGE,
    COMPLEX_ANGLE,
    COMPLEX_FREQUENCY,
    FOLLOWING_INPUTS,
    INPUTS,
    MEASUREMENTS,
    Job,
)


def render(template: str, job: Job, **values: Any) -> str:
    """The file that `templates/<template>.j2` describes."""
    page = _environment().get_template(f"{template}.j2")
    return page.render(job=job, problem=job.design.problem, **values)


def c_string(text: str) -> str:
    """A literal of the UTF-8 bytes. Octal escapes end by themselves; ? could start a trigraph."""
    escaped = re.sub(rb'[^ -~]|["\\?*]', lambda byte: b"\\%03o" % ord(byte[0]), text.encode())
    return f'"{escaped.decode()}"'


def c_comment(paragraphs: Iterable[str]) -> str:
    """A block comment in ASCII that nothing in the text can end early."""
    lines = []
    for paragraph in paragraphs:
        plain = printable(paragraph).encode("ascii", "backslashreplace").decode()
        lines += textwrap.wrap(re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", plain), 96)
    return "/*\n" + "".join(f" * {line}\n" for line in lines) + " */"


def printable(text: str) -> str:
    """Without the characters that XML forbids and that end a line."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("synth.export"),
        autoescape=select_autoescape(["xml.j2", "html.j2"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"c_string": c_string, "c_comment": c_comment, "printable": printable}
    environment.globals |= {"inputs": INPUTS, "outputs": COMPLEX_FREQUENCY + COMPLEX_ANGLE}
    environment.globals |= {"following_inputs": FOLLOWING_INPUTS, "asked_power": ASKED_POWER}
    environment.globals |= {"measurements": MEASUREMENTS, "bridge": BRIDGE}
    return environment
