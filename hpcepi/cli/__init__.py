"""The `hpcepi` command: parse, call the API, print."""

import gc
import os
import signal
import sys
from typing import NoReturn

from hpcepi.errors import HpcepiError, StoppedError
from hpcepi.notices import printable
from hpcepi.runtime.stopping import SIGNALS, before_exit


def main() -> None:
    gc.set_threshold(200_000)  # collecting while the libraries load would cost a fifth of a short run
    for number in SIGNALS:  # the driver has gentler handlers; outside it there is no work to wait for
        signal.signal(number, lambda caught, _: _fail(StoppedError(f"Stopped by {signal.Signals(caught).name}.")))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    from hpcepi.cli.commands import make_app

    try:
        make_app(sys.argv[1:])(prog_name="hpcepi")
    except HpcepiError as error:
        _fail(error)
    except MemoryError:
        _fail(HpcepiError("Memory ran out. Use fewer --workers, or a machine with more."))
    finally:
        gc.freeze()  # and so would collecting them at exit


def _fail(error: HpcepiError) -> NoReturn:
    prefix = "" if isinstance(error, StoppedError) else "Error: "
    os.write(2, printable(f"{prefix}{error}\n").encode(errors="backslashreplace"))
    for action in before_exit:
        action(error.exit_status)
    os._exit(error.exit_status)  # without waiting for abandoned tasks, which can no longer write
