"""`plutocell schema`."""


def command() -> None:
    """Print the JSON Schema of a scenario, for an editor's completion and checks."""
    from ....configs.json_schema import scenario_schema

    print(scenario_schema(), end="")
