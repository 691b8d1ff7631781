# Snakemake reads this for every run, and it overrides --profile key by key:
# executor, jobs and resources do not belong here.
scheduler: greedy
