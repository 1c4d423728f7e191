#!/usr/bin/env bash
# Runs a campaign over as many allocations as it takes. From this folder: sbatch job.sbatch
#SBATCH --job-name=campaign
#SBATCH --cpus-per-task=2
#SBATCH --time=1
#SBATCH --requeue
#SBATCH --output=job.log
#SBATCH --open-mode=append

# orchestrate finds the end of the allocation by itself and pauses before it, with exit code 75.
orchestrate run campaign.yaml
code=$?
# An allocation in which no run could finish ends with code 1, and so ends the loop.
if [ "$code" -eq 75 ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
