from branchtune._figures import draw_comparison
from branchtune._run.job import RESULTS, job
from branchtune._store.results import Results

with job(snakemake):
    name = snakemake.wildcards.comparison
    experiments = [Results(RESULTS / experiment) for experiment in snakemake.params.experiments]
    draw_comparison(name.replace("_", " "), experiments, RESULTS / "figures" / name)
