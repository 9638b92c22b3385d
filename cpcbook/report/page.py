"""The report as one self-contained page."""

from html import escape

import matplotlib.pyplot as plt

from cpcbook import plots
from cpcbook.analysis.summary import Summary
from cpcbook.blocks import Block, Figure, as_html
from cpcbook.report.offers import as_flags
from cpcbook.report.sections import SECTIONS, contents

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white;
       max-width: 62rem; margin: 1.2rem auto 3rem; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.5rem; margin: 0; }
h2 { font-size: 1.25rem; margin: 1.6rem 0 0.6rem; border-bottom: 1px solid #ddd; clear: both; }
img { display: block; max-width: 100%; margin: 0.8rem auto 0; }
table { border-collapse: collapse; margin: 0.8rem 0; font-size: 0.9rem; }
th, td { padding: 0.2rem 0.5rem; text-align: right; white-space: nowrap; }
thead { border-bottom: 1px solid #888; }
tbody th { text-align: left; white-space: normal; }
tbody tr:nth-child(even) { background: #f4f6f8; }
small { color: #444; }
details { border-top: 1px solid #ddd; padding: 0.5rem 0; }
summary { cursor: pointer; font-weight: 600; }
.answer { display: flex; flex-direction: column; }
.answer > aside { order: 1; }
@media (min-width: 52rem) { .answer { display: flow-root; }
  .answer > aside { float: right; width: 50%; margin-left: 1.5rem; } }
"""


def page(summary: Summary) -> str:
    """Return every section as HTML, with the command's flags in its notes."""
    title = escape(f"How the covariance matrices differ: {summary.groups._source}")
    main, details = [f"<h1>{title}</h1>"], ["<h2>Details</h2>"]
    plt.switch_backend("agg")  # no window is wanted, and there may be no screen
    with plt.rc_context():
        plots.use_style()
        for name, blocks in contents(summary):
            section, body = SECTIONS[name], _body(blocks)
            if section.detail:
                details.append(f"<details><summary>{section.title}</summary>\n{body}\n</details>")
            else:
                main.append(f"<h2>{section.title}</h2>\n{body}")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join([*main, *details])
        + "\n</body></html>\n"
    )


def _body(blocks: list[Block]) -> str:
    if blocks and isinstance(blocks[0], Figure) and blocks[0].aside:
        aside, rest = as_html(blocks[:1], as_flags), as_html(blocks[1:], as_flags)
        return f'<div class="answer"><aside>{aside}</aside>\n{rest}\n</div>'
    return as_html(blocks, as_flags)
