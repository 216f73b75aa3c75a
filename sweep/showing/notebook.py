"""What a result looks like in a notebook."""

from sweep.showing.page import data_address, text
from sweep.showing.tables import Records, as_html

_MOST_ROWS = 60


def notebook_view(title: str, records: Records, png: bytes = b"") -> str:
    more = f"<p>and {len(records) - _MOST_ROWS:,} more</p>" * (len(records) > _MOST_ROWS)
    picture = f'<img alt="The tree" src="{data_address(png, "image/png")}">' * bool(png)
    return f"<div><p><b>{text(title)}</b></p>{as_html(records[:_MOST_ROWS])}{more}{picture}</div>"
