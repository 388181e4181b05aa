"""Run the named benchmarks, or all of them: python -m tests.benchmarks [NAME...]"""

import importlib
import sys
from pathlib import Path

available = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef run(" in path.read_text("utf-8"))

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(available):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(available)}.")
    print("| work | ratio | target | met | measured |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or available:
        for row in importlib.import_module(f"tests.benchmarks.{name}").run():
            bounds = (("at most", row.at_most), ("at least", row.at_least))
            target = ", ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
            verdict = ("yes" if row.met else "NO") if target else ""
            print(f"| {row.work} | {row.ratio:.3g} | {target} | {verdict} | {row.detail} |", flush=True)
