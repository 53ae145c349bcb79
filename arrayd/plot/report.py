"""A report of text, tables and figures, as one HTML file that needs no other."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from matplotlib.figure import Figure

from arrayd.plot.style import GRID, INK, MUTED, to_bytes

_STYLE = f"""
body {{ font: 15px/1.5 system-ui, sans-serif; color: {INK}; background: white;
  max-width: 1120px; margin: 2rem auto; padding: 0 1rem; }}
h1 {{ margin-bottom: .3rem; }}
h2 {{ margin-top: 2.5rem; border-bottom: 1px solid {GRID}; }}
p {{ max-width: 48rem; overflow-wrap: anywhere; }}
nav a {{ margin-right: 1rem; color: #0072b2; white-space: nowrap; }}
.table {{ overflow: auto; max-height: 42rem; margin: 1rem 0; }}
table {{ border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .2rem .5rem; text-align: left; border-bottom: 1px solid {GRID}; }}
td {{ white-space: nowrap; }}
th {{ position: sticky; top: 0; background: white; color: {MUTED}; vertical-align: bottom; }}
figure {{ margin: 1.5rem 0; }}
figcaption {{ color: {MUTED}; font-size: 13.5px; max-width: 48rem; }}
img {{ max-width: 100%; height: auto; }}
"""


@dataclass(frozen=True)
class Section:
    """All of it is plain text, which is escaped here."""

    title: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[Sequence[Mapping[str, Any]]] = ()
    """Each is a list of rows, whose keys are the headings."""
    figures: Sequence[tuple[str, Figure]] = ()
    """Each with its caption."""


def page(title: str, sections: Iterable[Section]) -> str:
    listed = list(sections)
    links = (f'<a href="#s{i}">{escape(each.title)}</a>' for i, each in enumerate(listed))
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{escape(title)}</h1><nav>{' '.join(links)}</nav>",
            *(line for i, each in enumerate(listed) for line in _section(f"s{i}", each)),
            "</body></html>\n",
        ]
    )


def _section(anchor: str, section: Section) -> Iterator[str]:
    yield f'<h2 id="{anchor}">{escape(section.title)}</h2>'
    yield from (f"<p>{escape(text)}</p>" for text in section.paragraphs)
    for rows in filter(None, section.tables):
        yield f'<div class="table"><table><thead>{_row("th", rows[0])}</thead><tbody>'
        yield from (_row("td", (row.get(key) for key in rows[0])) for row in rows)
        yield "</tbody></table></div>"
    for caption, figure in section.figures:
        image = base64.b64encode(to_bytes(figure)).decode()
        yield (
            f'<figure><img src="data:image/png;base64,{image}" alt="{escape(caption)}"'
            f' width="{100 * figure.get_figwidth():.0f}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )


def _row(tag: str, cells: Iterable[Any]) -> str:
    texts = ("–" if c is None else f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells)
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"
