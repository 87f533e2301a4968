import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys, threading, numpy, threadpoolctl
from ftcdft.machine.workers import Workers

done = threading.Event()
threading.Thread(target=done.wait, daemon=sys.argv[1] == "idle").start()
matrix = numpy.ones((900, 900))
matrix @ matrix
with Workers(2, 10**9) as workers, workers.wide_blas(900):
    done.set()
    assert (matrix @ matrix == 900).all()
libraries = threadpoolctl.ThreadpoolController().select(internal_api="openblas").lib_controllers
print(*{one.dynlib.openblas_thread_timeout() for one in libraries})
"""


@pytest.mark.parametrize(("other", "asked", "found"), [("idle", None, "19"), ("idle", "25", "25"), ("busy", None, "0")])
def test_a_script_gets_blas_threads_that_soon_sleep_unless_it_may_be_using_them(other, asked, found):
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("OPENBLAS", "OMP"))}
    variables |= {"OPENBLAS_THREAD_TIMEOUT": asked} if asked else {}
    done = subprocess.run([sys.executable, "-c", SCRIPT, other], env=variables, stdout=subprocess.PIPE, check=True)
    assert done.stdout.decode().split() == [found]
