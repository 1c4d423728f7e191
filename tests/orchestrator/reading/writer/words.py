"""The names, labels and prose that solvers print."""

import random

STEPS = ["Step", "iter", "Iteration", "cycle", "n", "Increment", "NSTEP", "Inner_Iter"]
PLACES = [
    ("Time", "s"), ("time", "ps"), ("t", "s"), ("TIME", "h"), ("x", "m"), ("z", "mm"),
    ("alpha", "deg"), ("freq", "Hz"), ("r/R", "-"), ("Station", "km"),
]  # fmt: skip
QUANTITIES = [
    ("Pressure", "kPa"), ("Temp", "°C"), ("T", "K"), ("E", "eV"), ("u", "m/s"), ("Demand", "L/s"),
    ("Head", "m"), ("PotEng", "kJ/mol"), ("E_pair", "eV"), ("Press", "bar"), ("Cd", "-"),
    ("Cl", "1"), ("Cl(f)", "-"), ("CL/CD", "1"), ("rms[Rho]", "-"), ("v(out)", "V"), ("dE", "eV"),
    ("S11", "MPa"), ("U2", "µm"), ("RF3", "kN"), ("mass", "kg"), ("Volume", "m³"), ("q", "W/m2"),
    ("c_msd[4]", "nm^2"), ("GenPwr", "kW"), ("residual", "1"), ("probe-1", "Pa"), ("y+", "-"),
    ("stress", "N/mm2"), ("HRR", "kW"), ("k_eff", "1"), ("Mach", "-"), ("S.Mises", "MPa"),
]  # fmt: skip
LONG_QUANTITIES = [
    ("Peak Depth", "m"), ("Lateral Inflow", "m3/s"), ("Kinetic energy", "J"), ("Wall flux", "W"),
    ("rms force", "eV/A"), ("Tip deflection", "mm"), ("Rotor Speed", "rpm"), ("Void ratio", "1"),
]  # fmt: skip
OTHER_NAMES = ["Rank", "Calls", "Bytes", "Faces", "Share", "Width", "Spacing", "Skew", "Owner"]
LABEL_NAMES = ["Node", "part", "Name", "ID", "Link", "Zone", "Element", "patch"]
ITEMS = [
    "Hospital", "Lake", "River", "School", "inlet", "outlet", "lid", "box", "wing", "flap", "hub",
    "Mill", "Depot", "Süd", "rotor", "casing", "Harbour", "North", "Farm", "strut", "Bakery",
]  # fmt: skip
LONG_ITEMS = ["Main St", "Pump house", "left wall", "Old Town", "Tank 2", "Bay 14"]
PREFIXES = ["J", "N", "P-", "C", "well_", "E", "D", "MW-0", "Node."]
TAGS = ["SCF", "DAV:", "RMM:", "ENERGY:", "iter", "STEP", "CG"]
TAILS = ["Tank", "Reservoir", "Open", "Closed", "converged", "*", "(limited)", "<-- cut back"]
STATES = ["JUNCTION", "OUTFALL", "STORAGE", "ok", "active", "yes", "no"]
SUMMARIES = {
    "Total": "sum", "TOTAL": "sum", "Sum": "sum", "Totals:": "sum", "Avg": "mean", "Mean": "mean",
    "Average": "mean", "Max": "max", "Minimum": "min", "Std Dev": "spread",
}  # fmt: skip
UNUSUAL_SUMMARIES = {
    "Gesamt": "sum", "Whole model": "sum", "System": "sum", "Net": "sum", "Overall": "mean",
    "Envelope": "max", "Moyenne": "mean", "Scatter": "spread", "ALL": "sum", "Worst": "max",
}  # fmt: skip

# Each has a line to print and a regular expression that a user would write for it.
TITLES = [
    ("Node Results at {k}:00 hrs:", "Node Results"),
    ("Per MPI rank memory use = {x} Mbytes", "^Per MPI"),
    ("  *** Solution summary ***", "Solution summary"),
    (" displacements for set TOP, load factor {x}", "displacements for set"),
    ("      R E S P O N S E   T A B L E", "R E S P O N S E"),
    ("[monitor {k}]", r"^\[monitor"),
    ("BUDGET AT END OF STRESS PERIOD {k}", "^BUDGET AT END"),
]
ENDINGS = [
    ("Loop took {x} on {i} procs for {n} steps", "^Loop"),
    ("End of results", "^End of"),
    ("  Analysis complete after {x} seconds.", "Analysis complete"),
]
BANNERS = [
    "FLOWSOLVE version {i}.{i}.{i} (64-bit, double precision)",
    "Run started on 14-Mar-2025 at 09:41:07",
    "Reading the mesh from case_{i}.msh ...",
    "Using {i} MPI ranks, each with {i} threads",
    "Reynolds number = {n}    Mach number = {x}",
    "Reference area : {x}",
    "Input file ................ model.inp",
    "Convergence tolerance ..... {x}",
    "Copyright (C) 1998-2024, the authors; see LICENSE",
    "Created a box from (0 0 0) to ({x} {x} {x})",
    "********************************************",
    "",
]
CLOSINGS = [
    "Elapsed wall time: {x} s",
    "Finished with {i} warnings and 0 errors.",
    "Results were written to case_{i}.vtu",
    "CPU use = {x} percent, memory = {n} kB",
    "Normal termination",
    "End",
    "",
]
COUNTS = ["  {n} atoms were read", " {i} {i} Reynolds number fixed", "{n} nodes, {n} elements"]
MESSAGES = [
    "WARNING: the time step was reduced to {x} (solver.cpp:{n})",
    "Warning: negative pressures at {i}:00:00 hrs.",
    " *** NOTE: reversed flow in {n} faces of the boundary",
    "Neighbor list rebuilt",
    "Writing restart file",
    "Remeshing",
    "# checkpoint {i} written",
    "[INFO] wrote state_{n}.h5, which took {x} s",
    "",
]
RESTARTS = ["Restarting from the last checkpoint", "# restarted", "Reading state_{n}.rst ..."]
ROW_LIKE_MESSAGES = ["Checkpoint", "Rebalancing", "WARNING", "Saved", "CPU:"]


def say(rng: random.Random, line: str, block: int = 1) -> str:
    """The line with numbers in its slots."""
    numbers = {"i": rng.randint(1, 16), "n": rng.randint(100, 99_999), "k": block}
    return line.format(x=f"{rng.uniform(0.01, 99):.4g}", **numbers)


def some(rng: random.Random, lines: list[str], most: int) -> list[str]:
    return [say(rng, line) for line in rng.sample(lines, rng.randint(1, most))]
