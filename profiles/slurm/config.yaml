executor: slurm
jobs: 100
retries: 2 # each with twice the memory and run time
keep-going: true
latency-wait: 60
# default-resources:
#   slurm_account: your_account
#   slurm_partition: your_partition
