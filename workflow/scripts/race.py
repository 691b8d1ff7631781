from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._race.plan import RacePlan
    from branchtune._race.solve import race_stage

    stage, worker = snakemake.wildcards.stage, int(snakemake.wildcards.job)
    race_stage(plan_of(RacePlan, snakemake), stage, worker, Path(snakemake.output[0]))
