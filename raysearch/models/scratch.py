"""A temporary folder that goes when its process does, however that ends. Ray ends its workers by SIGKILL."""

import atexit
import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

# It waits for its input to close. It leaves the process's family, since Ray ends a worker's children too.
_CLEANER = 'exec 3<&0; (read -r _ <&3; rm -rf -- "$1") &'


def scratch_folder(prefix: str) -> Path:
    """A new, empty folder."""
    folder = tempfile.mkdtemp(prefix=prefix)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    reading, _held_until_the_end = os.pipe()
    with contextlib.suppress(OSError):
        subprocess.run(
            ["/bin/sh", "-c", _CLEANER, "sh", folder],
            stdin=reading,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,
            check=False,
        )
    os.close(reading)
    return Path(folder)
