"""The report for reviewers."""

from html import escape

from synth.outcome import Outcome


def report_html(outcome: Outcome) -> str:
    """One self-contained page."""
    return f"<!doctype html><meta charset=utf-8>{notebook_html(outcome)}"


def notebook_html(outcome: Outcome) -> str:
    """What a notebook shows for a result."""
    return f"<h1>{escape(outcome.verdict)}</h1><p>{escape(outcome.reason)}</p>"
