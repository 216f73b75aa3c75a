"""A comparison as one HTML file."""

from sweep.analysis.comparison.figures import FIGURES, Figure, add_legend
from sweep.analysis.comparison.tables import HEADINGS, Comparison
from sweep.analysis.comparison.verdict import best_first, scope, verdict
from sweep.showing.figures import figure, saved
from sweep.showing.page import data_address, folded_table, page, text
from sweep.showing.tables import as_html

_SIZE = (7.0, 4.2)
_MEDIA_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf"}


def _figure_html(comparison: Comparison, kind: Figure) -> str:
    with figure(_SIZE) as drawn:
        axes = drawn.add_subplot()
        axes.grid(color="0.92")
        kind.draw(axes, comparison)
        add_legend(axes, comparison)
        addresses = {format: data_address(saved(drawn, format), media) for format, media in _MEDIA_TYPES.items()}
    links = " or ".join(
        f'<a download="{kind.name}.{format}" href="{address}">{format.upper()}</a>'
        for format, address in addresses.items()
    )
    picture = f'<img alt="{kind.title}" src="{addresses["svg"]}">'
    return f"<figure><h3>{kind.title}</h3>{picture}<figcaption>{kind.caption} Save as {links}.</figcaption></figure>"


def as_page(comparison: Comparison, tables: list[str]) -> str:
    methods = comparison.rounded("methods")
    body = [
        "<h1>pew-sweep comparison</h1>",
        f"<p>{text(scope(comparison))}</p>",
        as_html([methods[place] for place in best_first(comparison)]),
        *(f"<p><b>{text(sentence)}</b></p>" for sentence in verdict(comparison)),
        *(f'<p class="caution">{text(sentence)}</p>' for sentence in comparison.cautions()),
        '<div class="figures">',
        *(_figure_html(comparison, kind) for kind in FIGURES),
        "</div>",
        *(folded_table(HEADINGS[table], comparison.rounded(table)) for table in tables if table != "methods"),
    ]
    return page("comparison", body)
