"""`tremor check`: try everything that the settings name."""

from monitor.cli import options


def command(config: options.Config) -> None:
    """Try the settings, metadata, servers and database, and say what is wrong."""
    import sys

    import typer

    from monitor.cli.logs import without_secrets
    from monitor.config.loading import load_settings
    from monitor.pipeline.checks import check_project
    from monitor.pipeline.project import Project

    settings = load_settings(config)
    print(f"ok  settings: preset {settings.preset}, catalogue {settings.catalog!r}")
    failed = False
    for finding in check_project(Project(settings)):
        line = without_secrets(" ".join(f"{finding.part}: {finding.detail}".split()))
        print(
            f"ok  {line}" if finding.ok else f"tremor: {line}",
            file=sys.stdout if finding.ok else sys.stderr,
            flush=True,
        )
        failed |= not finding.ok
    if failed:
        raise typer.Exit(2)
