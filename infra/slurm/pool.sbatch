#!/usr/bin/env bash
# A worker pool with one rank for each GPU:  sbatch infra/slurm/pool.sbatch VENV SECRETS
# VENV has chromastream[cuda12,mpi] and mpich. SECRETS has token, tls.crt and tls.key. Every node must see both.
#SBATCH --job-name=chromastream-pool
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --mem=64G
#SBATCH --time=24:00:00
set -euo pipefail

venv=${1:?name the virtual environment}
secrets=${2:?name the folder with token, tls.crt and tls.key}

# MPICH starts one Slurm task on each node, and that starts the node's ranks. They share its CPUs, so it asks for all.
# Slurm 22.05 to 23.02 hands that number on to srun only under this other name.
export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK
ranks_per_node=$SLURM_GPUS_ON_NODE

# MPICH's launcher takes its hosts from Slurm, and rank 0 lands on the node that runs this script.
echo "run with --pool grpc+tls://$(hostname --fqdn):8815"
exec "$venv/bin/mpiexec" -ppn "$ranks_per_node" -n "$((SLURM_JOB_NUM_NODES * ranks_per_node))" \
  "$venv/bin/python" -m gpu_worker serve \
  --listen=grpc+tls://0.0.0.0:8815 --device=cuda \
  --token-file="$secrets/token" --tls-cert="$secrets/tls.crt" --tls-key="$secrets/tls.key" \
  --metrics-host=0.0.0.0 --metrics-port=9465
