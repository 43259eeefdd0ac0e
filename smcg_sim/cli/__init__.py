"""The `smcg-sim` command. Each file imports what it needs late, so that `--help` is quick."""
