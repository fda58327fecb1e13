"""Parsing TOML within the stated limits, and naming the cause when that fails."""

import re
import tomllib
from typing import Any

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.text import shortened

_STRING_OR_COMMENT = re.compile(
    r'''"""(?s:.*?)(?:"""|\Z)|"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"?|'[^'\n]*+'?|#[^\n]*+'''
)
_DEEP = re.compile(
    rf"\.(?:[^.=,\n]*+\.){{{ceilings.NESTING}}}|[\[{{](?:[^\[\]{{}}]*+[\[{{]){{{ceilings.NESTING}}}"
)
_COUNTED = {"unit": ceilings.UNITS, "branch": ceilings.BRANCHES}
# The first pattern that matches the invalid line, without its comment, names the cause.
_CAUSES = (
    (r"=[\s\[]*[“”„‘’«»]|[“”‘’]\s*$", 'it has curly quotes; type straight ones (")'),
    (r"=\s*[-+]?\d{1,3},\d{3}\s*$", "it has a comma in a number; write 1250 or 1.25 for 1,250"),
    (r"=\s*[-+]?[\d.]+,\d+\S*\s*$", "it has a decimal comma; write a point, as in 1.5"),
    (
        r'"[^"\\]*[^ -~]\\',
        "if you typed no backslash here, the file's encoding was misread; save it as UTF-8. "
        "If you did, write / or use 'single quotes'",
    ),
    (r'"[^"]*\\', "a backslash between double quotes is an escape; write / or use 'single quotes'"),
    ("[\xa0\u2007\u2009\u200b\u202f\u3000\ufeff]", "it has an invisible special space; retype it"),
    (r"[−–—]\s*\d", "it has a typographic dash; type a plain minus (-)"),
    (r"=\s*[-+]?(\.\d+|\d+\.)\s*$", "a number needs a digit on both sides of its point, as in 0.5"),
    (r"=\s*[-+]?0\d", "a number must not start with an extra 0"),
    (r"=\s*[-+]?[\d.]+\s*[A-Za-z%°]+\s*$", "write the number alone; its unit is in the key"),
    (r"=\s*(True|False|TRUE|FALSE)\s*$", "write true or false in lower case"),
    (r"=\s*$", "the value is missing; give one, or remove the line"),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", 'text needs quotes, as in name = "wind"'),
    (r"^\s*(;|//|%)", "a comment starts with #"),
    (r"^\s*[\w-]+\s*:", "write key = value, with = and not :"),
    (r"^\s*\w+ +\w[\w ]*=", "a key has no spaces; join its words with _"),
    (r"^[^=\[\]{}]*[^\W\d][^=\[\]{}]*$", "it is neither key = value nor a [table]"),
)


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """The tables of a TOML text; `source` names it in any error."""
    _refuse_oversized(text, source)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {_diagnosis(str(error), text)}.") from error
    except RecursionError as error:
        raise _too_deep(source) from error
    except ValueError as error:  # Python's own limit on the digits of an integer
        raise InputError(f"{source}: holds a number with thousands of digits.") from error


def _refuse_oversized(text: str, source: object) -> None:
    """Count before parsing: the parser needs seconds for megabytes, and more for deep keys."""
    for key, ceiling in _COUNTED.items():
        if (count := len(re.findall(rf"(?m)^[ \t]*+\[\[ *{key} *\]\]", text))) > ceiling:
            raise InputError(
                f"{source}: has {count:,} [[{key}]] tables, and the limit is {ceiling:,}. "
                "Merge similar ones."
            )
    bare, strings = _STRING_OR_COMMENT.subn("", text, count=ceilings.TOML_VALUES + 1)
    values = max(strings, sum(map(bare.count, "=,[")), bare.count("\n") // 2, text.count("\\"))
    if values > ceilings.TOML_VALUES:
        raise InputError(
            f"{source}: holds more than the limit of {ceilings.TOML_VALUES:,} values. "
            "Leave out defaults, or move the units to a units_file."
        )
    if _DEEP.search(bare):
        raise _too_deep(source)


def _too_deep(source: object) -> InputError:
    return InputError(f"{source}: is nested deeper than the limit of {ceilings.NESTING} levels.")


def _diagnosis(complaint: str, text: str) -> str:
    reason, _, position = complaint.rpartition(" (at ")
    reason = shortened(reason[:1].lower() + reason[1:], 100)
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", position)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip(" \t")
    if reason.startswith("cannot declare"):
        cause = "this table appears twice; merge the two, or use [[double brackets]] for a list"
    elif reason.startswith("cannot overwrite"):
        cause = "this key is already set; remove one, or add the [[table]] line missing above it"
    else:
        code = re.sub(r"\s#[^\"]*$", "", line[:500])
        fallback = f"not valid TOML: {reason}" + ("" if found else "; close each bracket and quote")
        cause = next((why for pattern, why in _CAUSES if re.search(pattern, code)), fallback)
    return f"line {number}: `{shortened(line)}`: {cause}"
