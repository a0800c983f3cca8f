"""What a user meets when building, and what a type checker sees."""

import ast
import subprocess
from pathlib import Path

from brainwarp import _core

ROOT = Path(__file__).parents[3]


def test_without_itk_the_build_stops_with_the_line_that_installs_it(tmp_path):
    command = ["cmake", "-S", ROOT, "-B", tmp_path, "-DCMAKE_DISABLE_FIND_PACKAGE_ITK=ON"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode != 0
    assert "sudo apt-get install libinsighttoolkit5-dev libhwy-dev" in done.stderr


def test_the_stubs_name_every_class_method_and_function_of_the_compiled_module():
    """After a change of the bindings, run `make stubs`."""

    def declared(body):
        return {node.target.id if isinstance(node, ast.AnnAssign) else getattr(node, "name", ""): node for node in body}

    def public(owner):
        return {name for name in vars(owner) if not name.startswith("_")}

    stubs = declared(ast.parse((ROOT / "python/brainwarp/_core.pyi").read_text()).body)
    assert public(_core) <= set(stubs)
    for name in public(_core):
        if isinstance(value := getattr(_core, name), type):
            assert public(value) <= set(declared(stubs[name].body)), name
