"""Count vector and scalar multiply-adds in the machine code of SemiGraphTS's hot kernels, on x86-64."""

import os
import re
import tempfile


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder  # Numba shows only code that it has just compiled
        import numpy as np

        from semigraph_cli import Choice, SemiGraphTS
        from semigraph_cli.compiled import linalg
        from semigraph_cli.policies.parts import thompson

        policy = SemiGraphTS(np.ones((2, 2)), 40)
        policy.choose(0, np.eye(40)[:2])
        policy.update(0, np.eye(40)[:2], Choice(0, [0.5, 0.5]), 1.0)
        kernels = [linalg.add_many_upper, linalg.factorise, linalg.whiten, linalg.add_outer, linalg.combine_rows]
        kernels.append(thompson._draw_winners)
        for kernel in kernels:
            for types in kernel._parts:  # a part has no machine code of its own
                kernel.compile(types)
    print(f"{'kernel':<18}{'512-bit':>9}{'256-bit':>9}{'scalar':>9}")
    for kernel in kernels:
        code = "".join(kernel.inspect_asm().values())
        counts = [len(re.findall(rf"vfn?m(add|sub)\d+{form}", code)) for form in ("p[sd].*zmm", "p[sd].*ymm", "s[sd]")]
        print(f"{kernel.__name__:<18}" + "".join(f"{count:>9}" for count in counts))


if __name__ == "__main__":
    main()
