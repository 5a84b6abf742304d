"""Hold pyNN_ifmem to PyNN's own system tests and examples, taken from PyNN's sdist.

    python tests/upstream/run.py [scenarios] [examples]

The sdist of the installed PyNN release is downloaded once into build/upstream.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyNN

HERE = Path(__file__).resolve().parent
CACHE = HERE.parents[1] / "build" / "upstream"

# Scripts that need a model without a counterpart on the chip, or one particular simulator.
UNSUPPORTED_EXAMPLES = {
    "cell_type_demonstration.py", "gif_neuron.py", "nineml_brunel.py", "nineml_neuron.py",
    "nrn_artificial_cell.py", "distrib_example.py",
}  # fmt: skip
WITHOUT_CIRCUITS = {"HH_cond_exp2.py"}
EXAMPLE_ARGUMENTS = {
    "VAbenchmarks.py": [["CUBA"], ["COBA", "--use-views"], ["COBA", "--use-assembly"]],
    "simple_STDP.py": [["--plot-figure"], ["--dendritic-delay-fraction", "0"]],
    "connections.py": [[]],
    "simpleRandomNetwork_csa.py": [],  # fails on every backend: it calls an RNG as PyNN 0.9 did
    "random_distributions.py": [],  # takes no simulator
}


def fetch_sdist():
    folder = CACHE / f"pynn-{pyNN.__version__}"
    if not folder.is_dir():
        download = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps"]
        source = ["--no-binary", "PyNN", "--dest", str(CACHE), f"PyNN=={pyNN.__version__}"]
        subprocess.run(download + source, check=True)
        with tarfile.open(f"{folder}.tar.gz") as archive:
            archive.extractall(CACHE, filter="data")
    return folder


def run_scenarios(sdist, fidelity):
    print(f"PyNN's scenarios at fidelity {fidelity}", flush=True)
    environment = os.environ | {"IFMEM_FIDELITY": fidelity, "PYTHONPATH": str(HERE)}
    with tempfile.TemporaryDirectory() as scratch:
        command = [
            sys.executable, "-m", "pytest", "-q", "-p", "scenario_plugin", "-p", "no:cacheprovider",
            "--disable-warnings", "--tb=short", "-c", os.devnull, "--rootdir", str(sdist),
            str(sdist / "test" / "system" / "scenarios"),
        ]  # fmt: skip
        return subprocess.run(command, cwd=scratch, env=environment).returncode == 0


def run_example(script, arguments):
    fidelity = "ideal" if script.name in WITHOUT_CIRCUITS else "chip"
    environment = os.environ | {"IFMEM_FIDELITY": fidelity, "MPLBACKEND": "Agg"}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "Results").mkdir()
        command = [sys.executable, str(script), "ifmem", *arguments]
        result = subprocess.run(
            command, cwd=scratch, env=environment, capture_output=True, text=True
        )
    verdict = "ok" if result.returncode == 0 else f"FAILED\n{result.stderr[-2000:]}"
    print(script.name, *arguments, verdict, flush=True)
    return result.returncode == 0


def run_examples(sdist):
    jobs = []
    for script in sorted((sdist / "examples").glob("*.py")):
        if script.name not in UNSUPPORTED_EXAMPLES:
            usual = [["--plot-figure"] if "--plot-figure" in script.read_text() else []]
            jobs += [(script, arguments) for arguments in EXAMPLE_ARGUMENTS.get(script.name, usual)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(lambda job: run_example(*job), jobs))
    print(f"examples: {sum(results)} passed, {results.count(False)} failed")
    return all(results)


def main():
    parts = sys.argv[1:] or ["scenarios", "examples"]
    sdist = fetch_sdist()
    results = []
    if "scenarios" in parts:
        results += [run_scenarios(sdist, fidelity) for fidelity in ("ideal", "chip")]
    if "examples" in parts:
        results.append(run_examples(sdist))
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
