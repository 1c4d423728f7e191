# Runs that go on from OpenFOAM's own restart files when their allocation ends or is taken away.
# With Debian's package, first: export WM_PROJECT_DIR=/usr/share/openfoam
name: cavity
seed: 1
parameters:
  nu: [1e-4, 2e-4]  # m²/s
simulation:
  case: cavity
  templates: [cavity/constant/transportProperties]
  steps: [blockMesh, icoFoam]
  # system/controlDict has the solver save at this signal, and start from its latest time.
  restart: {command: icoFoam, signal: TERM, grace: 10s}
  outputs:
    pressure: {regex: 'volAverage\(\w*\) of p = (\S+)', unit: m²/s²}
stop: {rtol: 0.01}
budget: {runs: 100}
