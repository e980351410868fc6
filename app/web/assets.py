"""The files that make up the pages: ours, and the chart library of the installed plotly."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

_STATIC = Path(__file__).parent / "static"

STYLE = _STATIC / "style.css"
# In the order in which they must run. Each page then adds the script that is its own.
_SHARED = (
    Path(str(files("plotly") / "package_data" / "plotly.min.js")),
    *(_STATIC / f"{name}.js" for name in ("words", "lines", "story", "draw", "panel")),
    *(_STATIC / f"{name}.js" for name in ("post_mortem", "list")),
)
LIVE_SCRIPTS = (*_SHARED, *(_STATIC / f"{name}.js" for name in ("answers", "incidents", "live")))
REPORT_SCRIPTS = (*_SHARED, _STATIC / "past.js", _STATIC / "report.js")
REVIEW_SCRIPTS = (_SHARED[0], _STATIC / "words.js", _STATIC / "review.js")

# plotly styles its charts inline, and exports them as images through data and blob addresses.
POLICY = (
    "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "base-uri 'none'; form-action 'none'"
)


def page(*, head: str, scripts: str, frame: str = "page") -> str:
    """A page's frame, with this markup at the end of its head and of its body."""
    template = Template((_STATIC / f"{frame}.html").read_text(encoding="utf-8"))
    return template.substitute(head=head, scripts=scripts)


def live_page(title: str, scripts: Sequence[Path], frame: str = "page") -> str:
    """A page of the daemon's. Relative addresses let a proxy serve it under any path."""
    head = f'<title>{title}</title>\n<link rel="stylesheet" href="page/files/style.css">'
    tags = (f'<script src="page/files/{path.name}"></script>' for path in scripts)
    return page(head=head, scripts="\n".join(tags), frame=frame)
