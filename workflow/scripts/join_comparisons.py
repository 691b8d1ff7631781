from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._compare.joined import join

    folders = dict.fromkeys(Path(file).parent for file in snakemake.input)
    joined = join(list(folders), snakemake.params.subsets, snakemake.params.primal_integral)
    joined.write(**paths(snakemake.output))
