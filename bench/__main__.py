"""`python -m bench [SECTION ...]` prints its measurements as Markdown."""

import argparse
import platform
from pathlib import Path

from bench.commands import commands, examples, growth, paper
from bench.common import Options
from bench.drawing import drawing
from bench.gpu import array_links, cuda_work
from bench.guided_search import guided_fresh, guided_large, guided_network, guided_optimum
from bench.held_out import held_out, routes
from bench.host_share import host_share
from bench.large_file import large_file
from bench.links import links
from bench.listing import listing
from bench.local_search import local_search
from bench.long_runs import long_runs
from bench.scoring import agreement, scoring
from bench.side_lobes import side_lobe_cost, side_lobe_search
from bench.sweeps import sweeps
from bench.system import system_commands, system_host_share, system_speed
from bench.system_gains import slot_counts, system_gains
from cdta_gpu.backends.cpu.simd import LANES
from cdta_gpu.support.cores import available_cores, serial_blas

SECTIONS = {
    section.__name__: section
    for section in (
        scoring,
        agreement,
        links,
        array_links,
        cuda_work,
        host_share,
        listing,
        drawing,
        commands,
        paper,
        growth,
        large_file,
        held_out,
        routes,
        long_runs,
        local_search,
        examples,
        guided_optimum,
        guided_fresh,
        guided_large,
        guided_network,
        side_lobe_cost,
        side_lobe_search,
        sweeps,
        system_speed,
        system_commands,
        system_host_share,
        system_gains,
        slot_counts,
    )
}


def main() -> None:
    import scipy.linalg  # noqa: F401 (JAX calls SciPy's BLAS, which must be loaded to be limited)

    parser = argparse.ArgumentParser("python -m bench")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--channels", type=Path, help="a canonical file of 16 users on 8 × 12")
    parser.add_argument("--p-and-l", type=Path, help="a finished run of the p-and-l config")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)!r}; choose from {', '.join(SECTIONS)}")
    options = Options(arguments.channels and arguments.channels.absolute(), arguments.p_and_l)

    print(f"{platform.machine()}, {available_cores()} cores, {LANES} lanes of float64")
    for name in arguments.sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        with serial_blas():
            for line in SECTIONS[name](options):
                print(line, flush=True)


if __name__ == "__main__":
    main()
