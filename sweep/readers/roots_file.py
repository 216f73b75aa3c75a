"""`--roots-from`: sites in a file or a layer of their own, which are the roots."""

import dataclasses
import os
from pathlib import Path

from sweep.errors import InputError, listing
from sweep.readers import contents, sites, workbook
from sweep.readers.columns import Columns
from sweep.readers.gis import features
from sweep.readers.gis.layer import Layer
from sweep.readers.ledger import laid_out
from sweep.readers.request import Request, RootsFile
from sweep.readers.site_list import Sites


def _file_and_layer(given: str) -> tuple[Path, str | None]:
    """Paths and layers may both hold colons, so the longest path that exists counts."""
    for end in range(len(given), 0, -1):
        if given[end : end + 1] in ("", ":") and os.path.isfile(path := os.path.expanduser(given[:end])):
            return Path(path), given[end + 1 :] or None
    return Path(given), None


def _gather(part: contents.Part, request: Request) -> Sites:
    if isinstance(part, Layer):
        return features.gather(part, request)
    workbook.account_for_cells(part, str(request.path))
    return sites.gather(part, laid_out(part, sites.lay_out, request), request)


def _with_fitting_columns(part: contents.Part, request: Request) -> Request:
    """`--columns` describes the input. It serves the roots as far as their file has those columns."""
    for roles in ("id", "x", "y", "lat", "lon"), ("x", "y", "lat", "lon"), ("id",):
        if fitting := request.columns.only(*roles):
            with dataclasses.replace(request, columns=fitting).on_trial() as trial:
                _gather(part, trial)
                return trial
    return dataclasses.replace(request, columns=Columns())


def _title(found: contents.Contents, layer: str | None, request: Request) -> str:
    titles = [title for title, part in found.parts.items() if part]
    if layer is not None:
        if not (named := [title for title in titles if title.casefold() == layer.casefold()]):
            raise InputError(f"it has no {found.noun} {layer!r}. Present: {listing(titles)}")
        return layer if layer in named else named[0]
    usable = [t for t in titles if not isinstance(part := found.parts[t], Layer) or features.has_sites(part, request)]
    if len(usable or titles) != 1:
        raise InputError(
            f"name a {found.noun}, as in --roots-from FILE:{found.noun.upper()}. Present: {listing(titles)}"
        )
    return (usable or titles)[0]


def read_roots(given: str | os.PathLike[str], like: Request) -> RootsFile:
    """From FILE or FILE:LAYER, under the options of a request for the input."""
    path, layer = _file_and_layer(os.fspath(given))
    request = dataclasses.replace(like, path=path, format="auto", roots=None)
    with request.naming_the_file():
        found = contents.of_file(request)
        title = _title(found, layer, request)
        part = found.parts[title]
        assert part is not None
        roots = _gather(part, _with_fitting_columns(part, request))
    return RootsFile(path, dataclasses.replace(roots, title=title))
