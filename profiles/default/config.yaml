# Snakemake reads this for every run, and it overrides --profile key by key:
# executor, jobs and resources do not belong here.
scheduler: greedy
# Inputs change as jobs finish, and scripts count by their time stamps. Each rule's params hold
# a hash of what really determines its output.
rerun-triggers: [mtime, params]
