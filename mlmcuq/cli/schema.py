"""mlmc schema."""

import json

import click


@click.command()
@click.option("--format", "style", type=click.Choice(["json", "markdown"]), default="json", help="[json].")
def schema(style: str) -> None:
    """Print the config's JSON Schema for editors, or a reference of its keys.

    After `mlmc schema > mlmc.schema.json`, a line `# yaml-language-server: $schema=mlmc.schema.json`
    at the top of a config gives completion and checks in editors that use that server.
    """
    from mlmcuq.config.json_schema import json_schema
    from mlmcuq.config.reference import reference

    click.echo(json.dumps(json_schema(), indent=2) if style == "json" else reference().rstrip())
