"""The report for reviewers, and what a notebook shows. docs/report.md describes both."""

from synth.report.page import notebook_html, report_html

__all__ = ["notebook_html", "report_html"]
