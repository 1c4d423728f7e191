#!/usr/bin/env bash
# Runs the campaign over as many allocations as it takes. From this folder: sbatch job.sbatch
#SBATCH --job-name=cavity
#SBATCH --cpus-per-task=2
#SBATCH --time=1
#SBATCH --requeue
#SBATCH --output=job.log
#SBATCH --open-mode=append

# When Slurm takes the job away, this script must outlive the signal, or no run has time to save.
trap 'taken_away=1' TERM
orchestrate run campaign.yaml
code=$?
if [ "$code" -eq 75 ] && [ -z "$taken_away" ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
