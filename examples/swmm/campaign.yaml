# How likely a year's worst storm backs the sewer up into the cellars, 1.2 m above its floor.
# Needs SWMM: pip install swmm-toolkit
name: storm sewer
seed: 1
parameters:
  rain: {distribution: gumbel, mean: 38, std: 9}   # mm/h, in the worst 20 minutes
  flank: {formula: rain / 3}
  paved: [45, 70]                                  # %
  soil: [4, 14]                                    # mm/h that wet ground takes up
  roughness: {distribution: normal, mean: 0.013, std: 0.001}
simulation:
  command: python run_swmm.py
  templates: [sewer.inp]
  files: [run_swmm.py]
  outputs:
    depth: {file: sewer.rpt, regex: 'Lower +JUNCTION +\S+ +(\S+) +\S+ +\d+ +\d+:', unit: m}
stop:
  outputs:
    depth > 1.2: {rtol: 0.1}
budget: {runs: 600}
