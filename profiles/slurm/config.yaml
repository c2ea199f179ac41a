# snakemake --profile profiles/slurm. Each rule states its threads, memory and run time.
# Name your site's account and partition with
#   --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 32
latency-wait: 30
