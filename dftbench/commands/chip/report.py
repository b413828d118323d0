from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, finish


def run(
    report: Annotated[Path, typer.Argument(help="A report.json that evaluate wrote.")],
    html: Annotated[
        Path | None, typer.Option(help="Also write its page to this file.", show_default=False)
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a stored report again."""
    from dftbench.report.page import render_page
    from dftbench.report.reading import read_report
    from dftbench.report.summary import brief, summary
    from dftcore.files import refuse_overwrite, write_text

    data = read_report(report)
    if html:
        refuse_overwrite(html, report)
        write_text(html, render_page(data))
    finish(as_json, brief(data), summary(data))
