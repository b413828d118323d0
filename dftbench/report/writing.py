"""Writes a report's two files."""

from __future__ import annotations

from pathlib import Path

from dftbench.report.model.report import Report
from dftbench.report.page import render_page
from dftcore.files import write_json, write_text

JSON_FILE, PAGE_FILE = REPORT_FILES = ("report.json", "report.html")


def write_report(report: Report, folder: Path) -> None:
    write_json(folder / JSON_FILE, report.to_json())
    write_text(folder / PAGE_FILE, render_page(report))
