#!/bin/bash
# Strong and weak scaling within one allocation. Copy it, edit the lines marked EDIT, then, from the checkout:
#   sbatch slurm/scaling.sbatch [options of benchmarks.scaling]...
# EDIT: size, time, and your partition and account. Add --exclusive, so that other jobs do not disturb the timing.
#SBATCH --job-name=sam-hpc-scaling
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=01:00:00
##SBATCH --partition=
##SBATCH --account=
set -euo pipefail

# EDIT: load your MPI and the environment that holds sam-hpc.
# module load openmpi
# source ~/venvs/sam-hpc/bin/activate

ranks=()
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do ranks+=("$count"); done

# EDIT: --mpi=pmi2 suits MPICH and Intel MPI, and --mpi=pmix Open MPI.
python -m benchmarks.scaling --ranks "${ranks[@]}" "$SLURM_NTASKS" --output "out/scaling-$SLURM_JOB_ID" \
    --launcher "srun --mpi=pmi2 --nodes=1-$SLURM_JOB_NUM_NODES --ntasks={ranks}" "$@"
