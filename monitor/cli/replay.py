"""`tremor replay`: serve waveform files over SeedLink."""

from typing import Annotated

import typer

from monitor.cli.options import Files


def command(
    files: Files,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 18000,
    speed: Annotated[
        float, typer.Option(metavar="X", min=0, help="Times real time. 0 is as fast as the client reads.")
    ] = 1.0,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. 0.0.0.0 admits other machines.")
    ] = "127.0.0.1",
) -> None:
    """Serve waveform files over SeedLink 3 and 4, until interrupted."""
    import signal
    import sys
    import threading

    from monitor.base.times import iso
    from monitor.waveforms.replay.server import ReplayServer

    stopped = threading.Event()
    with ReplayServer(files, port, speed, host=host) as server:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopped.set())
        start, end = (iso(round(time_s)) for time_s in server.span_s)
        pace = f"at {speed:g} times real time" if speed else "as fast as it is read"
        print(f"Serving {len(server.channel_ids)} channels, {start} to {end}, {pace}", file=sys.stderr)
        print(f"[{host}]:{server.port}" if ":" in host else f"{host}:{server.port}", flush=True)
        stopped.wait()
