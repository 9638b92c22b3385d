"""The report as one self-contained page, which also prints on A4 and reads on a phone."""

from collections.abc import Iterator
from dataclasses import replace
from html import escape

import matplotlib.pyplot as plt

from cpcbook import plots
from cpcbook.analysis.summary import Summary
from cpcbook.blocks import Block, Figure, Table, as_html
from cpcbook.report.offers import as_flags
from cpcbook.report.sections import SECTIONS, contents

# Paper can't scroll, so a table with more columns is continued below.
MAX_COLUMNS = 6

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white;
       max-width: 62rem; margin: 1.2rem auto 3rem; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.5rem; margin: 0; }
h2 { font-size: 1.25rem; margin: 1.6rem 0 0.6rem; border-bottom: 1px solid #ddd; clear: both; }
h3 { font-size: 1.05rem; margin: 1.4rem 0 0.4rem; }
.figure { overflow-x: auto; }
img { display: block; max-width: 100%; margin: 0.8rem auto 0; }
table { border-collapse: collapse; margin: 0.8rem 0; font-size: 0.9rem; }
th, td { padding: 0.2rem 0.5rem; text-align: right; max-width: 15rem; }
thead { border-bottom: 1px solid #888; vertical-align: bottom; }
tbody th { text-align: left; min-width: 5.2rem; max-width: none; overflow-wrap: anywhere; }
tbody tr:nth-child(even) { background: #f4f6f8; }
small { color: #444; }
.answer { display: flex; flex-direction: column; }
.answer > aside { order: 1; }

@media screen and (min-width: 52rem) {
  .answer { display: flow-root; }
  .answer > aside { float: right; width: 45%; margin-left: 1.5rem; }
}

/* On a phone, a wide figure scrolls sideways, so that its labels stay large enough to read. */
@media screen and (max-width: 36rem) {
  body { padding: 0 0.6rem; }
  table { font-size: 0.75rem; }
  th, td { padding: 0.2rem; }
  thead th, td { max-width: 4.4rem; }
  img { min-width: calc(0.65 * var(--natural-width)); }
}

@page { size: A4; margin: 16mm; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0;
         font-variant-ligatures: none; }
  div { overflow-x: visible !important; }
  table { font-size: 8.5pt; }
  thead th { max-width: 20mm; }
  td { max-width: 34mm; }
  img { max-height: 110mm; }
  h2, h3, .caption:has(+ div > table) { break-after: avoid; }
  tr, .figure { break-inside: avoid; }
}
"""


def page(summary: Summary) -> str:
    """Return every section as HTML, with the command's flags in its notes."""
    title = escape(f"How the covariance matrices differ: {summary.groups._source}")
    main, appendix = [f"<h1>{title}</h1>"], ["<h2>Details</h2>"]
    plt.switch_backend("agg")  # no window is wanted, and there may be no screen
    with plt.rc_context():
        plots.use_style()
        for name, blocks in contents(summary):
            section, body = SECTIONS[name], _body(blocks)
            if section.detail:
                appendix.append(f"<h3>{section.title}</h3>\n{body}")
            elif body:
                main.append(f"<h2>{section.title}</h2>\n{body}")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join([*main, *appendix])
        + "\n</body></html>\n"
    )


def _body(blocks: list[Block]) -> str:
    blocks = [part for block in blocks for part in _narrow_parts(block)]
    if blocks and isinstance(blocks[0], Figure) and blocks[0].aside:
        aside, rest = as_html(blocks[:1], as_flags), as_html(blocks[1:], as_flags)
        return f'<div class="answer"><aside>{aside}</aside>\n{rest}\n</div>'
    return as_html(blocks, as_flags)


def _narrow_parts(block: Block) -> Iterator[Block]:
    """Cut a wide table into parts with the same rows. Any other block stays whole."""
    if not isinstance(block, Table) or block.frame.shape[1] <= MAX_COLUMNS:
        yield block
        return
    starts = range(0, block.frame.shape[1], MAX_COLUMNS)
    for start in starts:
        yield replace(
            block,
            frame=block.frame.iloc[:, start : start + MAX_COLUMNS],
            caption=block.caption if start == 0 else "The table, continued.",
            footnote=block.footnote if start == starts[-1] else "",
        )
