"""The private parts of Numba that we use. After an upgrade, this names whichever has changed."""

import inspect
import os
import subprocess
import sys
from operator import attrgetter

import numba
import pytest
from llvmlite import binding
from numba.core import caching, cgutils, codegen, compiler, registry, serialize, typing
from numba.core.typing import templates

# Each name, and the first parameters that we pass to it by position, or override.
USED = {
    codegen: {
        "JITCodeLibrary.__init__": "self codegen name",
        "JITCodeLibrary._optimize_functions": "self ll_module",
        "JITCodeLibrary._optimize_final_module": "self",
        "JITCodeLibrary._finalize_final_module": "self",
        "JITCodeLibrary.enable_object_caching": "self",
        "JITCodeLibrary.has_dynamic_globals": None,
        "JITCPUCodegen.magic_tuple": "self",
    },
    compiler: {
        "Compiler.compile_extra": "self func",
        "compile_extra": "typingctx targetctx func args return_type flags locals library",
        "Flags.no_compile": None,
        "Flags.no_cpython_wrapper": None,
        "CompileResult._reduce": "self",
        "CompileResult._rebuild": "target_context",
    },
    registry: {
        "CPUDispatcher.__init__": "self py_func locals targetoptions pipeline_class",
        "CPUDispatcher.get_call_template": "self args kws",
        "CPUDispatcher.get_overload": "self sig",
        "CPUDispatcher.targetdescr.options.parse_as_flags": "flags options",
    },
    caching: {"NullCache.load_overload": "self sig target_context", "NullCache.save_overload": "self sig cres"},
    cgutils: {"get_item_pointer": "context builder aryty ary inds wraparound", "unpack_tuple": None, "voidptr_t": None},
    serialize: {"dumps": "obj"},
    typing: {"make_concrete_template": "name key signatures"},
    templates: {"AttributeTemplate": None},
    binding: {"create_pipeline_tuning_options": "speed_level", "create_pass_builder": "tm pto"},
}
OF_A_DISPATCHER = ["_cache", "_compiler.fold_argument_types", "targetoptions", "targetctx.insert_user_function"]
OF_A_LIBRARY = ["_codegen._data_layout", "_codegen._tm", "_final_module", "_finalized"]


def test_numba_still_has_what_we_use():
    dispatcher = numba.njit(lambda: 0)
    library = dispatcher.targetctx.codegen().create_library("probe")
    owners = [*USED.items(), (dispatcher, dict.fromkeys(OF_A_DISPATCHER)), (library, dict.fromkeys(OF_A_LIBRARY))]
    changed = []
    for owner, names in owners:
        for name, wanted in names.items():
            try:
                part = attrgetter(name)(owner)
            except AttributeError:
                changed.append(f"{name} is gone")
                continue
            if wanted and (has := list(inspect.signature(part).parameters))[: len(wanted.split())] != wanted.split():
                changed.append(f"{name} now takes {has}")
    assert not changed, f"Numba {numba.__version__} differs from what semigraph_cli/compiled expects"


SHARING = """
import numpy as np
from semigraph_cli.compiled.jit import batch_kernel, kernel
from semigraph_cli.compiled.linalg import factorise

def twice(matrix, root):
    factorise(matrix, root)
    factorise(root, matrix)

def once(matrix, root):
    factorise(matrix, root)

matrix, root = 16 * np.eye(8), np.zeros((8, 8))
kernel(twice)(matrix, root)
batch_kernel(once)(matrix, root)
print(matrix[7, 7], root[7, 7] ** 2)
"""


@pytest.mark.slow
def test_a_kernel_never_links_to_a_part_that_was_optimised_for_another(tmp_path):
    """Such a part takes other arguments, so the process would crash."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SHARING], env=environment, capture_output=True, text=True, check=True)
    assert [float(word) for word in done.stdout.split()] == pytest.approx([2, 2])
