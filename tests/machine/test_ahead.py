import json
import os
import subprocess
import sys

import pytest

from ftcdft.machine import ahead

PLAIN_JOB = """
import json, ase.build, ftcdft
from ftcdft.machine import ahead, jit
ftcdft.run(ase.build.bulk("C"), basis="6-31G*", kpoints=[1, 1, 1], spin=0, threads=2)
entries = [ahead.entry(*kernel) for kernel in jit.LOADED if "<locals>" not in kernel[0].__qualname__]
print("[" + ",\\n".join(map(json.dumps, entries)) + "]")
"""
FIRST_RUN = """
from ftcdft.machine import ahead, cache, jit
from ftcdft.machine.workers import Workers
usual = ahead.usual()
with Workers(2, 10**10) as workers, ahead.compiling_ahead(workers):
    name, kind = usual[0]
    ahead.resolve_name(name).prepare(kind)
    while not list(cache.FOLDER.glob(f"kernels/{usual[-1][0].split(':')[1]}-*")):
        pass
print(len(jit.LOADED))
"""


def test_the_list_holds_the_kernels_of_a_plain_job(tmp_path):
    found = subprocess.run([sys.executable, "-c", PLAIN_JOB], stdout=subprocess.PIPE, text=True, check=True).stdout
    (tmp_path / "new.json").write_text(found)
    listed = json.loads(ahead.USUAL.read_text())
    assert sorted(map(str, listed)) == sorted(map(str, json.loads(found))), f"cp {tmp_path}/new.json {ahead.USUAL}"


@pytest.mark.long
def test_a_helper_compiles_what_the_job_has_not_asked_for(tmp_path):
    variables = os.environ | {"FTCDFT_CACHE": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", FIRST_RUN], env=variables, stdout=subprocess.PIPE, timeout=120)
    assert done.stdout == b"1\n"
