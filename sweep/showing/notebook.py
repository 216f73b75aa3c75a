"""What a result looks like in a notebook."""

import base64
import html

from sweep.showing.tables import Records, as_html, printable

_MOST_ROWS = 60


def notebook_view(title: str, records: Records, png: bytes = b"") -> str:
    more = f"<p>and {len(records) - _MOST_ROWS:,} more</p>" * (len(records) > _MOST_ROWS)
    picture = f'<img alt="The tree" src="data:image/png;base64,{base64.b64encode(png).decode()}">' * bool(png)
    return f"<div><p><b>{html.escape(printable(title))}</b></p>{as_html(records[:_MOST_ROWS])}{more}{picture}</div>"
