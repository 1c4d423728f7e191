"""The names of a campaign's folder and of its result files. This file imports no NumPy."""

from pathlib import Path

RESULTS, SUMMARY, REPORT, SEAL = "results.csv", "summary.json", "report.html", ".summary.seal"


def default_folder(file: Path) -> Path:
    return file.with_name(f"{file.stem}.out")


def folder_meant(path: Path) -> Path:
    """A campaign file stands for its default folder."""
    return (default_folder(path) if path.is_file() else path).absolute()
