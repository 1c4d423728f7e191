#!/usr/bin/env bash
# Builds the solver and runs its campaign in one allocation. From this folder: sbatch job.sbatch
#SBATCH --job-name=fin
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --time=15
#SBATCH --output=job.log
set -e

# Load your site's MPI module here. A solver that is built again counts as changed.
[ -x fin ] || mpicc -O2 fin.c -o fin -lm
orchestrate check campaign.yaml
# No srun here: orchestrate starts its own workers on the nodes.
exec orchestrate run campaign.yaml
