# How far a cantilever bends, and at what frequencies it rings. Needs CalculiX.
name: cantilever
seed: 1
parameters:
  E: {distribution: normal, mean: 210e3, std: 6e3}        # MPa
  rho: {distribution: normal, mean: 7.85e-9, std: 5e-11}  # t/mm³
  height: [5.8, 6.2]                                      # mm
  load: {distribution: gumbel, mean: 20, std: 3}          # N
simulation:
  command: ccx beam
  templates: [beam.inp]
  outputs:
    sag: {file: beam.dat, after: displacements, until: E I G E N, column: 3, reduce: max, unit: mm}
    modes: {file: beam.dat, after: E I G E N V A L U E, until: P A R T, column: 4, reduce: all, unit: Hz}
stop: {rtol: 0.002}
budget: {runs: 300}
