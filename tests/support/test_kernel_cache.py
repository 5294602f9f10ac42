"""The kernel cache never runs another version's code, and the kernels also run without it."""

import gc
import sys
import threading
from importlib import import_module
from types import ModuleType

import numba
import numpy as np
import pytest
from numba.core import caching

import aomdd
from aomdd.arithmetic.scalar import operations_of
from aomdd.batches import lanes, row_kernels
from aomdd.support import jit, jit_cache
from aomdd.support.jit_key import digest_of
from helpers import ROOT, python

KERNEL = """
def kernel(pair):
    return parts.scaled(pair.first) + doubled(pair.second)
"""

PARTS = """
from collections import namedtuple
import numpy as np
from numba.extending import intrinsic
from aomdd.support.jit import helper

Pair = namedtuple("Pair", "first second")
SCALE, TABLE = np.float32(10), np.array([100.0])

@helper
def scaled(x, offset=0.5):
    def inner():
        return x * SCALE + 1000
    return inner() + TABLE[0] + offset

def operation(emit):
    def typing(context, x):
        return x(x), lambda context, builder, signature, values: emit(builder, values[0])
    return intrinsic(typing)

doubled = operation(lambda builder, x: builder.fadd(x, x))
"""
ANSWER = 1 * 10 + 1000 + 100 + 0.5 + (3 + 3)


@pytest.fixture
def release(tmp_path, monkeypatch):
    """Import a kernel whose own file never changes. Gives its answer, and if that was cached."""
    monkeypatch.setattr(jit, "_interpreter_seconds_left", -1.0)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "kernels.py").write_text(KERNEL)

    def imported(name, text, **names):
        monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
        vars(module).update(names)
        exec(compile(text, tmp_path / f"{name}.py", "exec"), vars(module))
        return module

    def run(text=PARTS):
        parts = imported("parts", text)
        kernel = jit.Kernel(imported("kernels", KERNEL, parts=parts, doubled=parts.doubled).kernel)
        answer = kernel(0, parts.Pair(first=1.0, second=3.0))
        return answer, bool(kernel._compiled.stats.cache_hits)

    return run


def test_a_change_to_anything_that_a_kernel_reaches_is_noticed(release):
    assert release() == (ANSWER, False)
    for old, new, difference in [
        ("fadd", "fmul", 3),  # an intrinsic's closure
        ("float32(10)", "float32(20)", 10),
        ("[100.0]", "[300.0]", 200),
        ("offset=0.5", "offset=1.5", 1),
        ("+ 1000", "- 1000", -2000),  # a nested function
        ("first second", "second first", 0),  # the layout of an argument
    ]:
        assert release(PARTS.replace(old, new)) == (ANSWER + difference, False)
    assert release("# Comments and other names do not count.\nUNUSED = 1" + PARTS) == (ANSWER, True)


def test_the_key_covers_the_data_model_of_the_vector_type(monkeypatch):
    before = digest_of(lanes.load)
    monkeypatch.setattr(lanes._LanesModel, "__init__", lambda *_: None)
    assert digest_of(lanes.load) != before


def test_an_index_that_points_at_old_code_is_not_believed(release, tmp_path, monkeypatch):
    def disk_full(*arguments):
        raise OSError

    assert release(PARTS.replace("fadd", "fmul")) == (ANSWER + 3, False)
    (tmp_path / "kernels.py").write_text(KERNEL + "# Numba now numbers its files from 1 again.")
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", disk_full)
        assert release() == (ANSWER, False)
    assert len(list(tmp_path.rglob("*.nbc"))) == 1
    assert [release(), release()] == [(ANSWER, False), (ANSWER, True)]


def test_a_kernel_with_an_unknown_dependency_is_not_cached(release, tmp_path):
    text = PARTS.replace("builder.fadd(x, x)", "HOLDER.emit(builder)(x, x)")
    text += "class Holder:\n    emit = staticmethod(lambda b: b.fadd)\nHOLDER = Holder()"
    assert release(text) == (ANSWER, False)
    assert not list(tmp_path.rglob("*.nbc"))


def test_our_kernels_can_be_cached():
    for path in (ROOT / "src").rglob("*.py"):
        if "Kernel" in path.read_text("utf-8"):
            import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    operations = operations_of(np.add, np.multiply, float)
    row_kernels._row_kernel(lanes.access_for(operations, False), operations, True, True)
    functions = [
        item.interpreted for item in gc.get_objects() if issubclass(type(item), jit.Kernel)
    ]
    digests = {digest_of(f) for f in functions if f.__module__.startswith("aomdd.")}
    assert len(digests) > 20


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (caching, "IndexDataCacheFile"),
        (caching.IndexDataCacheFile, "_load_index"),
        (caching.CacheImpl, "locator"),
    ],
)
def test_without_a_private_name_of_numba_there_is_no_cache(release, monkeypatch, owner, name):
    monkeypatch.delitem(sys.modules, jit_cache.__name__)
    monkeypatch.setattr(aomdd.support, "jit_cache", jit_cache)  # so that it is put back
    monkeypatch.delattr(owner, name)
    assert [release(), release()] == [(ANSWER, False)] * 2


def test_threads_share_one_dispatcher(monkeypatch):
    class Contended:
        """A lock that no thread gets until all of them want it."""

        def __enter__(self):
            barrier.wait(60)
            lock.acquire()

        def __exit__(self, *exception):
            lock.release()

    barrier, lock, made = threading.Barrier(4), threading.Lock(), []
    monkeypatch.setattr(jit, "_interpreter_seconds_left", -1.0)
    monkeypatch.setattr(jit, "_lock", Contended())
    monkeypatch.setattr(jit, "_unregistered_helpers", [])
    monkeypatch.setattr(numba, "njit", lambda function, **_: made.append(function) or function)
    kernel = jit.Kernel(lambda: None)
    threads = [threading.Thread(target=kernel, args=[0]) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(made) == 1


@pytest.mark.parametrize(
    ("variable", "prelude"), [("1", ""), ("0", "import numba; numba.config.DISABLE_JIT = True")]
)
def test_numba_can_be_disabled(variable, prelude):
    script = f"""{prelude}
import aomdd
model = aomdd.Model({{"a": 2}}, [aomdd.Factor(["a"], [0.25, 0.75])])
print(aomdd.compile(model).batch([{{"a": 1}}] * 20).total.sum())
"""
    run = python("-c", script, env={"NUMBA_DISABLE_JIT": variable, "AOMDD_JIT": "always"})
    assert (run.stdout, run.stderr) == ("15.0\n", "")
