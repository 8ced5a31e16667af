"""report.html: one page that shows a build, and works offline."""

from empc.html.render import render_report

__all__ = ["render_report"]
