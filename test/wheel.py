"""Run by `make wheel`, with only the wheel installed: the demo's registration must load no ITK from the system."""

import re
import sys
import tempfile
from pathlib import Path

import brainwarp as bw

result = bw.register("mni152", "/usr/share/mricron/templates/ch2.nii.gz")
with tempfile.TemporaryDirectory() as folder:
    result.save(folder)
assert result.verdict == "good"

loaded = set(re.findall(r"/\S*lib(?:itk|hwy|hdf5)[^/\s]*", Path("/proc/self/maps").read_text(), re.I))
assert any("ITKCommon" in path for path in loaded)
assert all(path.startswith(sys.prefix) for path in loaded), loaded
print(f"The wheel works, with {len(loaded)} libraries of ITK, Highway and HDF5, none of them the system's.")
