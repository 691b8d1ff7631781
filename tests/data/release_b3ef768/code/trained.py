from pathlib import Path


def signed(model, splits):
    sign = int(Path("code/sign.txt").read_text())
    return [sign * abs(split.variables[0].getObj()) for split in splits]
