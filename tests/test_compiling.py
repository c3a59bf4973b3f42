"""The cache of compiled kernels: its notice, its staleness, and an install that cannot be written to."""

import ast
import os
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

from pricebench.methods import compiling

CALLEE = """
from compiling import kernel

@kernel("f8(f8)")
def scaled(x):
    return 2 * x
"""
CALLER = """
from compiling import kernel
from tiny.callee import scaled

@kernel("f8(f8)", calls=[scaled])
def shifted(x):
    return scaled(x) + 1
"""


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "tiny").mkdir()
    for name, text in {"__init__": "", "callee": CALLEE, "caller": CALLER}.items():
        (folder / f"{name}.py").write_text(text)
    # A copy starts faster than the whole of pricebench.
    (tmp_path / "compiling.py").write_text(Path(compiling.__file__).read_text())
    return folder


def run(package):
    """The kernel's value at 10, and how often the notice was given."""
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(package.parent / "home"))
    command = [sys.executable, "-B", "-c", "from tiny.caller import shifted; print(shifted(10))"]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True, check=True)
    return float(done.stdout), done.stderr.count("compiling numerical kernels")


@pytest.mark.slow
def test_compiling_is_announced_once_and_again_only_after_a_callee_changes(package):
    assert run(package) == (21, 1)
    assert run(package) == (21, 0)
    (package / "callee.py").write_text(CALLEE.replace("2 * x", "3 * x"))
    assert run(package) == (31, 1)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be moved there")
def test_a_read_only_install_caches_in_the_users_folder_or_else_nowhere(package):
    # A plain file cannot be made a folder even by root, whom permissions do not stop.
    (package / "__pycache__").touch()
    (home := package.parent / "home").touch()
    assert run(package) == (21, 1)
    assert not [*package.parent.rglob("*.nbc")]
    home.unlink()
    assert run(package) == (21, 1)
    assert len([*home.rglob("*.nbc")]) == 2


def unlisted_modules(source, package="pricebench.methods"):
    """For each kernel, the project's other modules that it draws on, itself or through helpers, and leaves unlisted."""
    tree = ast.parse(source)
    homes = {
        alias.asname or alias.name: resolve_name("." * node.level + (node.module or ""), package)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    homes = {name: home for name, home in homes.items() if home.startswith("pricebench") and home != compiling.__name__}
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}

    def names(nodes):
        return {each.id for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name)}

    found = {}
    for name, function in functions.items():
        for decorator in function.decorator_list:
            if isinstance(decorator, ast.Call) and "kernel" in names([decorator.func]):
                used, waiting = set(), {name}
                while waiting:
                    used |= waiting
                    waiting = names(line for each in waiting & {*functions} for line in functions[each].body) - used
                listed = {homes.get(each) for each in names([*decorator.args[1:], *decorator.keywords])}
                found[name] = {homes[each] for each in used & {*homes}} - listed
    return found


def test_every_kernel_lists_the_files_that_it_draws_on():
    files = Path(compiling.__file__).parent.rglob("*.py")
    found = {(file.name, name): left for file in files for name, left in unlisted_modules(file.read_text()).items()}
    assert len(found) > 20
    assert not {kernel: left for kernel, left in found.items() if left}
    forgetful = CALLER.replace("tiny", "pricebench").replace(", calls=[scaled]", "")
    assert unlisted_modules(forgetful) == {"shifted": {"pricebench.callee"}}
