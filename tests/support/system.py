"""All that differs between Windows, macOS and Linux in the tests."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

IS_WINDOWS = sys.platform == "win32"
# For Popen, so that `interrupt` reaches this program alone.
OWN_GROUP = (
    {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP} if IS_WINDOWS else {"start_new_session": True}
)

only_on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can set this up")
not_on_windows = pytest.mark.skipif(IS_WINDOWS, reason="Windows has no such permissions or signals")


def interrupt(process):
    """Ctrl-C to the whole group, as a terminal sends it. Windows can send only Ctrl-Break to one group."""
    if IS_WINDOWS:
        process.send_signal(signal.CTRL_BREAK_EVENT)
    else:
        os.killpg(process.pid, signal.SIGINT)


def kill(pid):
    psutil.Process(pid).kill()


def freeze(pid):
    psutil.Process(pid).suspend()


def thaw(pid):
    psutil.Process(pid).resume()


def is_root():
    return not IS_WINDOWS and os.geteuid() == 0


def limit_file_size(pid, size=None):
    """Linux only. No size lifts the limit."""
    psutil.Process(pid).rlimit(psutil.RLIMIT_FSIZE, (size or psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
