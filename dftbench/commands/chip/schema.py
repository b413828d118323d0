from dftbench.console import JsonFlag, finish


def run(as_json: JsonFlag = False) -> None:
    """Print the JSON schema of chip.toml, for editors."""
    from dftbench.project.schema import chip_schema, schema_text

    finish(as_json, chip_schema(), schema_text().rstrip())
