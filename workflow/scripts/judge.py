from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._race.export import write_race
    from branchtune._race.plan import RacePlan

    write_race(
        plan_of(RacePlan, snakemake),
        [*map(Path, snakemake.input.solves)],
        **paths(snakemake.output),
    )
