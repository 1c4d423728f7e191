# The oil of ../openfoam, read from its last mesh. Needs OpenFOAM and pip install ".[formats]".
# With Debian's OpenFOAM, first: export WM_PROJECT_DIR=/usr/share/openfoam
name: sliding plate, from its mesh
seed: 1
parameters:
  nu: {distribution: lognormal, mean: 1e-4, std: 1.5e-5}  # m²/s
  speed: [0.09, 0.11]                                     # m/s
simulation:
  case: ../openfoam/channel
  templates: [0/U, constant/transportProperties]
  steps: [blockMesh, icoFoam, foamToVTK -latestTime]
  outputs:
    # U has a vector for each cell, so [:, 0] is its part along the plates.
    backflow: {file: VTK/*/internal.vtu, key: 'cell_data/U[:, 0]', reduce: min, unit: m/s}
    bulk: {file: VTK/*/internal.vtu, key: 'cell_data/U[:, 0]', reduce: mean, unit: m/s}
stop: {rtol: 0.002}
budget: {runs: 200}
