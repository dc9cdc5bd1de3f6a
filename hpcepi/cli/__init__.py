"""The `hpcepi` command, which parses its flags, calls the API and prints the result."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from hpcepi.errors import FULL, HpcepiError, HpcepiWarning, StoppedError
from hpcepi.notices import printable
from hpcepi.runtime.stopping import SIGNALS, before_exit


def main() -> None:
    gc.set_threshold(200_000)  # collecting while the libraries load would cost a fifth of a short run
    for number in SIGNALS:  # the driver sets handlers that wait for its tasks; until then there are none
        signal.signal(number, lambda caught, _: _fail(StoppedError(f"Stopped by {signal.Signals(caught).name}.")))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.formatwarning = partial(_warning_text, warnings.formatwarning)
    from hpcepi.cli.commands import make_app

    try:
        make_app(sys.argv[1:])(prog_name="hpcepi")
    except HpcepiError as error:
        _fail(error)
    except MemoryError:
        _fail(HpcepiError("Memory ran out. Use a machine with more."))
    except OSError as error:
        if error.errno not in FULL:
            raise
        _fail(HpcepiError(f"The output cannot be written: {error.strerror}."))
    finally:
        gc.freeze()  # collecting the libraries' objects at exit would also be slow


def _warning_text(usual: Callable[..., str], message: Warning | str, category: type[Warning], *place: Any) -> str:
    """Format hpcepi's warnings without a file and a line, and all others in the `usual` way."""
    return f"Warning: {message}\n" if issubclass(category, HpcepiWarning) else usual(message, category, *place)


def _fail(error: HpcepiError) -> NoReturn:
    prefix = "" if isinstance(error, StoppedError) else "Error: "
    os.write(2, printable(f"{prefix}{error}\n").encode(errors="backslashreplace"))
    for action in before_exit:
        action(error.exit_status)
    os._exit(error.exit_status)  # without waiting for abandoned tasks, which can no longer write
