from pathlib import Path

from branchtune._store.results import Results
from branchtune._study.job import job
from branchtune._sweep.figures.comparison import draw_comparison

with job(snakemake):
    name, folder = snakemake.wildcards.comparison, Path(snakemake.params.results)
    experiments = [Results(folder / experiment) for experiment in snakemake.params.experiments]
    draw_comparison(name.replace("_", " "), experiments, folder / "figures" / name)
