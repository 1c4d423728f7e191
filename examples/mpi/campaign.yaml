# Each run is an MPI job of 4 ranks over 2 nodes. job.sbatch asks for room for two at once.
name: pin fin
seed: 1
parameters:
  conductivity: [150, 230]
  film: [20, 60]
simulation:
  command: "{{run.mpi}} ./fin {{conductivity}} {{film}}"
  nodes: 2
  ranks: 4
  timeout: 2m
design: {initial: 32}
stop: {rtol: 0.002}
