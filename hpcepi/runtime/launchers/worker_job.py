"""The program of a worker job. Dask's `dask worker` command would not take our `Keys`.

python -m hpcepi.runtime.launchers.worker_job SCHEDULER NAME THREADS KEYS_FOLDER [INTERFACE]
"""

import asyncio
import signal
import sys
from pathlib import Path

import distributed

from hpcepi.runtime.launchers.dask import LOOPBACK, WORKER_OPTIONS, Keys


async def serve(scheduler: str, name: str, threads: str, folder: str, interface: str | None = None) -> None:
    options = WORKER_OPTIONS | {"death_timeout": 60, "dashboard_address": f"{LOOPBACK}:0", "interface": interface}
    keys = Keys.read_from(Path(folder))
    async with distributed.Nanny(scheduler, name=name, nthreads=int(threads), security=keys, **options) as nanny:
        finished = asyncio.ensure_future(nanny.finished())
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, finished.cancel)
        await asyncio.wait([finished])


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
