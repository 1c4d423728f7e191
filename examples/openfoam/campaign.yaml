# Oil between two plates, one of which slides to and fro. Needs OpenFOAM; with Debian's package,
# first: export WM_PROJECT_DIR=/usr/share/openfoam
name: sliding plate
seed: 1
parameters:
  nu: {distribution: lognormal, mean: 1e-4, std: 1.5e-5}  # m²/s
  speed: [0.09, 0.11]                                     # m/s
simulation:
  case: channel
  templates: [channel/0/U, channel/constant/transportProperties]
  steps: [blockMesh, icoFoam]
  outputs:
    # A row of these files is "time (x y z) ...", so column 2 is the first vector's x.
    history:
      file: postProcessing/probes/0/U
      column: 2
      axis: 1
      at: {from: 0.1, to: 2, count: 20}
      unit: m/s
    peak: {file: postProcessing/probes/0/U, column: 2, axis: 1, between: [1, 2], reduce: max, unit: m/s}
    drag: {file: postProcessing/forces/0/force.dat, column: total_x, reduce: max, unit: N}
stop:
  outputs:
    peak: {rtol: 0.002}
    drag: {rtol: 0.002}
budget: {runs: 200}
