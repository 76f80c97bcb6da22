"""The work behind `run`, `test` and `check`, which joins all the layers below."""
