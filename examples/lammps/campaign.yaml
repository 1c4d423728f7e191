# The pressure of a simple fluid whose temperature and density are uncertain. Needs LAMMPS.
name: Lennard-Jones fluid
seed: 1
parameters:
  T: [1.4, 1.6]
  density: {distribution: normal, mean: 0.7, std: 0.01}
simulation:
  command: lmp -in in.fluid
  templates: [in.fluid]
  fail_on: ^ERROR
  outputs:
    # The first half of a run is still settling.
    pressure: &second_half
      file: log.lammps
      after: ^Per MPI
      until: ^Loop
      column: Press
      axis: Step
      between: [500, 1000]
      reduce: mean
    temperature: {<<: *second_half, column: Temp}
stop: {rtol: 0.02}
budget: {runs: 300}
