"""Run the coverage study, and the hospital study if its data are given."""

import argparse
from pathlib import Path

from . import coverage, hospital

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for results (default: out)")
parser.add_argument("--italy", type=Path, help="Italy's national COVID-19 series")
arguments = parser.parse_args()
coverage.run(arguments.out)
if arguments.italy:
    hospital.run(arguments.italy, arguments.out)
else:
    print("The hospital study is left out. Give its data with --italy PATH.")
