"""Files under results/: writing them safely, and reading them back."""
