# The pressure in a town's water mains at the peak hour. Needs EPANET: pip install owa-epanet
name: water mains
seed: 1
parameters:
  level: {distribution: normal, mean: 92, std: 1}          # m
  roughness: [100, 140]                                    # Hazen-Williams C
  hospital: [10, 16]                                       # L/s
  peak: {distribution: lognormal, mean: 1.1, std: 0.08}    # times the usual demand
simulation:
  # EPANET's own program does the same: runepanet town.inp town.rpt
  command: python -c "from epanet.toolkit import *; runproject(createproject(), 'town.inp', 'town.rpt', '', None)"
  templates: [town.inp]
  outputs:
    # The lake is a node too, and its pressure is 0.
    least: {file: town.rpt, column: Pressure, skip: '^\s*Lake', reduce: min, unit: m}
    centre: {file: town.rpt, column: Pressure, row: 11, unit: m}
    fastest: {file: town.rpt, column: Velocity, reduce: max, unit: m/s}
stop: {rtol: 0.005}
budget: {runs: 200}
