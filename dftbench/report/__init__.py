"""The report of an evaluation: report.json, and the page and the summary that are made from it alone."""
