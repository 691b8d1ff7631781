from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._common.errors import BranchtuneError
    from branchtune._store.files import read_versioned, write_text

    if (text := read_versioned(Path(snakemake.input[0]))["settings_file"]) is None:
        raise BranchtuneError(f"{snakemake.input[0]}: this setting needs plugins; use `attach`")
    write_text(Path(snakemake.output[0]), text)
