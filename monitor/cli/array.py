"""`tremor array`: the commands for small arrays."""

import typer

from monitor.cli.array_calibrate import calibrate
from monitor.cli.array_depth import s_minus_p
from monitor.cli.array_locate import locate
from monitor.cli.array_section import section
from monitor.cli.array_slowness import slowness

command = typer.Typer(
    rich_markup_mode=None, help="Slowness, S-P depth, location and calibration of small arrays."
)
command.command("slowness")(slowness)
command.command("sp")(s_minus_p)
command.command("locate")(locate)
command.command("calibrate")(calibrate)
command.command("section")(section)
