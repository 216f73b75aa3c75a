"""One HTML file, which needs no network and runs no script."""

import base64
import html
from collections.abc import Iterable
from typing import Any

from sweep.showing.tables import Records, as_html, printable

_MOST_ROWS = 2500
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 1180px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; overflow-wrap: anywhere } h3 { font-size: 1em; margin: 1em 0 .3em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .15em .6em; text-align: right; white-space: nowrap } .text { text-align: left }
th { border-bottom: 1px solid #888 } tbody tr:nth-child(even) { background: #f4f4f4 }
.wide { overflow-x: auto; margin: .6em 0 }
.beside { display: flex; flex-wrap: wrap; gap: 0 3em } .beside > div { max-width: 100% }
img { max-width: 100%; margin-top: 1em } pre { white-space: pre-wrap; background: #f4f4f4; padding: .6em }
summary { cursor: pointer; margin: .5em 0 } p { margin: .4em 0; overflow-wrap: anywhere }
.caution { border-left: 3px solid #e69f00; padding-left: .6em }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 480px), 1fr)); gap: 0 2em }
figure { margin: 1em 0 } figure img { width: 100%; margin: 0 } figcaption { font-size: 13px; color: #555 }
"""


def text(content: Any) -> str:
    """Anything as text that is no markup."""
    return html.escape(printable(str(content)))


def data_address(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def folded_table(heading: str, records: Records) -> str:
    if not records:
        return ""
    table = as_html(records[:_MOST_ROWS])
    if len(records) > _MOST_ROWS:
        table += (
            f"<p>These are the first {_MOST_ROWS:,} of {len(records):,} rows. <code>--format csv</code> gives all.</p>"
        )
    return f"<details><summary>{text(heading)}</summary>{table}</details>"


def page(title: str, body: Iterable[str]) -> str:
    """`body` is markup."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>pew-sweep: {text(title)}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )
