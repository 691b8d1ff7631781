def valuable(model, splits):
    return [abs(split.variables[0].getObj()) / 100 for split in splits]
