"""`tremor run`: the daemon."""

from monitor.cli import options


def command(config: options.Config, port: options.Port = None) -> None:
    """Locate tremor in SeedLink streams, and serve the map, the APIs and /metrics."""
    import gc
    import logging
    import signal
    import sys

    from monitor.cli.compiling import compile_kernels
    from monitor.cli.logs import start_logging
    from monitor.config.loading import load_settings

    # Until the daemon is up, SIGTERM unwinds the start, so that an embedded database is let go of.
    signal.signal(signal.SIGTERM, lambda *_: _leave())
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    settings = load_settings(config, overrides={"web.port": port})
    start_logging(settings.log.format, settings.log.level)
    if sys.stderr.isatty():  # a service compiles in its first tick instead, so that it answers from the start
        compile_kernels()

    from monitor.pipeline.live.daemon import Daemon
    from monitor.pipeline.project import Project
    from monitor.waveforms.fdsn_client import process_ending

    log = logging.getLogger(__name__)
    with Daemon(Project(settings)) as daemon:
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: daemon.stop())
        signal.signal(signal.SIGHUP, lambda *_: daemon.refresh_metadata())
        gc.freeze()
        gc.set_threshold(700)  # the start is over: Python's usual pace keeps the memory level
        log.info("serving %s", daemon.address)
        daemon.run()
        process_ending.set()
    log.info("stopped")


def _leave() -> None:
    raise SystemExit(0)
