"""The types of report.json. A key added within a format has a default, so that stored reports still open."""
