# Sends each job of a multirun to SLURM. Needs `pip install "heliobeam[slurm]"`.
# Keep tasks_per_node and gpus_per_node equal to trainer.devices, and nodes to trainer.num_nodes.
defaults:
  - submitit_slurm

partition: null
nodes: 1
tasks_per_node: 1
gpus_per_node: 1
cpus_per_task: 8
mem_gb: 64
timeout_min: 1440
# A job that runs out of time is queued again, and resumes from its last checkpoint.
max_num_timeout: 10
