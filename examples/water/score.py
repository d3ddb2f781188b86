"""Compares the CSV from `gridveil estimate`, on standard input, with truth.csv in the current folder."""

import csv
import sys
from statistics import fmean

with open("truth.csv") as file:
    truth = {row["timestamp"]: row for row in csv.DictReader(file)}
pairs = [
    (row, float(truth[row["timestamp"]][row["name"]])) for row in csv.DictReader(sys.stdin) if row["kind"] == "load"
]
rmse = fmean((float(row["estimate"]) - flow) ** 2 for row, flow in pairs) ** 0.5
coverage = fmean(float(row["low"]) <= flow <= float(row["high"]) for row, flow in pairs)
print(f"rmse {rmse:.2f} L/min, coverage {coverage:.2f}")
