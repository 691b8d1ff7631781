from pathlib import Path

from branchtune._race.figures import draw_race
from branchtune._store.format import read_versioned
from branchtune._study.job import job

with job(snakemake):
    draw_race(read_versioned(Path(snakemake.input[0])), Path(snakemake.output[0]).with_suffix(""))
