"""The parent of an embedded server. It stops the server once no process uses it, however they ended.

Run as a script, with the standard library alone: `supervisor.py USERS_LOCK SERVER_LOCK_FD COMMAND...`.
"""

import fcntl
import os
import signal
import subprocess
import sys
import threading


def _stop_when_unused(users_lock: int, server: subprocess.Popen[bytes]) -> None:
    # The lock stays held until this process ends, so a new user waits until the server is down.
    fcntl.flock(users_lock, fcntl.LOCK_EX)
    server.send_signal(signal.SIGINT)


def _keep(users_path: str, server_lock: str, *command: str) -> None:
    users_lock = os.open(users_path, os.O_RDONLY)
    if os.fork():
        return
    server = subprocess.Popen(command, pass_fds=[int(server_lock)])
    signal.signal(signal.SIGTERM, lambda *_: server.send_signal(signal.SIGINT))
    threading.Thread(target=_stop_when_unused, args=(users_lock, server), daemon=True).start()
    server.wait()


if __name__ == "__main__":
    _keep(*sys.argv[1:])
