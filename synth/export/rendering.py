"""Filling the templates."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from synth.control.outer_loop import LOSS_LAG_S
from synth.export import signals
from synth.export.job import Job
from synth.export.notice import own_limits
from synth.export.text import c_comment, c_string, printable


def render(template: str, job: Job, **values: Any) -> str:
    """The file that `templates/<template>.j2` describes."""
    page = _environment().get_template(f"{template}.j2")
    return page.render(job=job, problem=job.design.problem, **values)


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
    environment.filters["own_limits"] = own_limits
    environment.globals |= {name.lower(): g for name, g in vars(signals).items() if name.isupper()}
    environment.globals["loss_lag_s"] = LOSS_LAG_S
    return environment
