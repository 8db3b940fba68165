"""Self-contained web pages, for a phone at night. Whatever is not `Html` is escaped."""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from .style import DARK, png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The browser itself then refuses to run a script or to fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = f"""
:root {{ color-scheme: dark; --back: {DARK.background}; --text: {DARK.text}; --muted: {DARK.muted};
  --line: {DARK.grid}; --accent: {DARK.series[0]}; --warn: {DARK.series[1]}; --card: #1a202b }}
* {{ box-sizing: border-box }}
body {{ margin: 0 auto; padding: 12px 12px 48px; max-width: 1080px; background: var(--back);
  color: var(--text); font: 16px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }}
h1 {{ font-size: 1.5rem; margin: .3em 0 }}
h2 {{ font-size: 1.2rem; margin: 1.5em 0 .5em; padding-top: .7em; border-top: 1px solid var(--line) }}
p, ul {{ margin: .6em 0; max-width: 52em }}
ul {{ padding-left: 1.2em }}
a {{ color: var(--accent) }}
li {{ margin: .25em 0 }}
.note, figcaption {{ color: var(--muted); font-size: .9rem }}
.headline {{ display: flex; flex-wrap: wrap; gap: 8px; margin: 12px 0 }}
.headline div {{ flex: 1 1 160px; padding: 8px 12px; border-radius: 8px; background: var(--card) }}
.headline b {{ display: block; font-size: 1.8rem; line-height: 1.2 }}
.headline div:first-child b {{ color: var(--accent) }}
.headline span {{ color: var(--muted); font-size: .9rem }}
code {{ font-size: .92em; white-space: nowrap }}
.facts {{ display: flex; flex-wrap: wrap; gap: 6px 22px; margin: 12px 0 }}
.facts dt {{ color: var(--muted); font-size: .85rem }}
.facts dd {{ margin: 0 }}
.box {{ margin: 12px 0; padding: 8px 12px; border-left: 4px solid var(--accent); border-radius: 4px;
  background: var(--card) }}
.box > b {{ color: var(--accent) }}
.box.warn {{ --accent: var(--warn) }}
.box p, .box ul {{ margin: .2em 0; max-width: none }}
.beside {{ display: grid; gap: 12px 32px; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 380px), 1fr)) }}
.beside > * {{ min-width: 0 }}
figure {{ margin: 8px 0; max-width: 560px }}
img {{ display: block; width: 100%; height: auto }}
.scroll {{ overflow-x: auto; margin: .6em 0 }}
table {{ border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }}
th, td {{ padding: 4px 12px 4px 0; text-align: left; border-bottom: 1px solid var(--line) }}
th {{ color: var(--muted); font-weight: 500; vertical-align: bottom; overflow-wrap: normal }}
td {{ white-space: nowrap }}
summary {{ padding: 10px 0; color: var(--accent); cursor: pointer }}
.bar {{ display: flex; height: 28px; margin: 12px 0; border-radius: 4px; overflow: hidden }}
.share {{ display: grid; grid-template-columns: 14px 4.4em 1fr; gap: 8px; align-items: baseline;
  margin: 6px 0 }}
.share i {{ height: 14px; border-radius: 3px }}
.share > b {{ text-align: right; white-space: nowrap }}
"""


class Html(str):
    """Markup that is safe as it stands."""


def escape(content: object) -> Html:
    """Return anything as markup that shows it. A file name's undecodable bytes become question marks."""
    if isinstance(content, Html):
        return content
    return Html(html.escape(str(content)).encode(errors="replace").decode())


def element(name: str, *children: object, **attributes: object) -> Html:
    """Return an element. An attribute's trailing underscore is dropped.

    Examples
    --------
    >>> element("p", "1 < 2", element("b", "!"), class_="note")
    '<p class="note">1 &lt; 2<b>!</b></p>'
    """
    written = "".join(f' {key.rstrip("_")}="{escape(str(value))}"' for key, value in attributes.items())
    return Html(f"<{name}{written}>{''.join(map(escape, children))}</{name}>")


def page(title: str, sections: Iterable[Html], refresh_s: int | None = None) -> str:
    """Return a whole page, headed by its title. With ``refresh_s`` the browser loads it again that often."""
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<link rel="icon" href="data:,">',
            *[f'<meta http-equiv="refresh" content="{refresh_s}">'] * bool(refresh_s),
            element("title", title),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            element("h1", title),
            *map(escape, sections),
            "</body>\n</html>\n",
        ]
    )


def heading(text: str) -> Html:
    """Return a section's heading."""
    return element("h2", text)


def paragraph(text: str) -> Html:
    """Return a paragraph."""
    return element("p", _prose(text))


def note(text: str) -> Html:
    """Return a paragraph in smaller, quieter type."""
    return element("p", _prose(text), class_="note")


def bullets(sentences: Iterable[str]) -> Html:
    """Return a list, or nothing if it is empty."""
    items = [element("li", _prose(sentence)) for sentence in sentences]
    return element("ul", *items) if items else Html()


def box(title: str, *content: Html, warn: bool = False) -> Html:
    """Return something that must not be missed."""
    return element("div", element("b", title), *content, class_="box warn" if warn else "box")


def warnings_box(sentences: Iterable[str]) -> Html:
    """Return the warnings, or nothing if there are none."""
    listed = bullets(sentences)
    return box("Warnings", listed, warn=True) if listed else Html()


def headline(figures: Iterable[tuple[str, str]]) -> Html:
    """Return values in large type, each above its label. The first stands out."""
    cards = (element("div", element("b", value), element("span", label)) for value, label in figures)
    return element("div", *cards, class_="headline")


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    """Return short values, each beneath its name, as many to a line as fit."""
    items = [element("div", element("dt", name), element("dd", value)) for name, value in pairs]
    return element("dl", *items, class_="facts") if items else Html()


def data_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    """Return a table, which scrolls by itself where it is wider than the screen."""
    head = element("tr", *(element("th", name) for name in header))
    # Cells and rows need no end tags, which would be a third of a long table's size.
    body = Html("".join("\n<tr><td>" + "<td>".join(map(escape, row)) for row in rows))
    table = element("table", element("thead", head), element("tbody", body))
    return element("div", table, class_="scroll", tabindex=0)


def figure(drawing: "Figure", alt: str, caption: str = "") -> Html:
    """Return a figure as an embedded picture. ``alt`` describes it to those who cannot see it."""
    source = "data:image/png;base64," + base64.b64encode(png(drawing)).decode()
    image = Html(f'<img alt="{escape(str(alt))}" src="{source}">')
    return element("figure", image, element("figcaption", caption) if caption else "")


def beside(*parts: Html) -> Html:
    """Return parts side by side on a wide screen, and one below another on a phone."""
    return element("div", *parts, class_="beside")


def folded(label: str, *content: Html) -> Html:
    """Return content that opens when its label is tapped."""
    return element("details", element("summary", label), *content)


def _prose(text: str) -> Html:
    """Keep the names of options on one line: a browser would break them after a hyphen."""
    if isinstance(text, Html):
        return text
    return Html(re.sub(r"(?<!\S)--[a-z][a-z-]{1,20}", r"<code>\g<0></code>", escape(text)))
